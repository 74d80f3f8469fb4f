"""Drawing. Matplotlib is loaded only when one of these modules is."""
