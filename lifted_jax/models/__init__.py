"""Models: their structure is static, their weights are arrays."""
