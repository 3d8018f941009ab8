"""From the posterior over signals to the chance of the event."""
