"""What is asked of a model, split into tasks that may run anywhere."""
