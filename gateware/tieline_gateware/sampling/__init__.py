"""Logic timed to the clock: the time base, the sample-rate NCO and the ADC interface."""
