"""Looking for radar in recordings, and keeping the captures that held one."""
