"""Lin et al.: power control through sensors that keep the incumbent's secrets."""
