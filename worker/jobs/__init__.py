"""What happens to a job before and around its run: intake, studies, recovery."""
