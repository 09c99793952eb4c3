"""What `import wearout` gives: fitting and predicting from Python, without the service."""
