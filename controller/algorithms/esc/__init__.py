"""Power control through sensors that keep the incumbent's secrets (Lin et al.)."""
