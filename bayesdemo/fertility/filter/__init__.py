"""The same steps, run over the past with their hidden states integrated out."""
