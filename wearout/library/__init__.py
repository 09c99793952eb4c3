"""What `import wearout` gives: models in Python, without the service; and a client of one."""
