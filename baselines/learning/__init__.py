"""What is learned: trained agents, and the selector with its bandits."""
