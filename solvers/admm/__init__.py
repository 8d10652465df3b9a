"""The paper's loop and rules, and the driver that runs them to a status."""
