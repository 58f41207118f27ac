_target_: pytorch_lightning.loggers.TensorBoardLogger
save_dir: ${out}/training
name: tensorboard
