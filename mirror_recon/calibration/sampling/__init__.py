"""From a capture to the samples that a calibration works on."""
