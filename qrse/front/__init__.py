"""What is built on single runs: scans, pictures and exports."""
