method: bayes
run_cap: 30
metric:
  name: validation_loss/mean  # never a test metric
  goal: minimize
parameters:
  config.train.learning_rate: {distribution: log_uniform_values, min: 0.0001, max: 0.01}
  config.train.weight_decay: {values: [0.0, 0.001, 0.01]}
command: [bash, launch/wandb_sweep.sh, trial, "${args}"]
