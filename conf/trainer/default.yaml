accelerator: cpu  # cpu, gpu or auto
devices: 1  # more than one shards the rows of the final fit, with strategy ddp
num_nodes: 1
strategy: auto
max_epochs: ${default:max_steps}  # an epoch is one step; the fit stops by itself when it is optimal
enable_checkpointing: false  # keep last.ckpt in default_root_dir
default_root_dir: ${out}/training
ckpt_path: null  # a checkpoint to resume; add other Trainer arguments as +trainer.NAME=VALUE
