"""What a battery management system does besides estimating SOC."""
