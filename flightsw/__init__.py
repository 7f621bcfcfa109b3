"""What would fly. It knows its briefing and what the devices report, and nothing else."""
