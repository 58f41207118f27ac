accelerator: cpu  # cpu, gpu or auto
devices: 1  # more than one shards each batch, under DDP
num_nodes: 1
strategy: auto
max_epochs: 200
enable_checkpointing: true  # keep each network's last.ckpt in default_root_dir
default_root_dir: null  # null is the folder training in out
ckpt_path: null  # such a folder, to resume; add other Trainer arguments as +trainer.NAME=VALUE
