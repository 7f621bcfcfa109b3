"""What would fly. It knows its on-board configuration and what the devices report, and nothing else."""
