"""The model of the rig: camera and display as named parameter blocks, the forward model and its derivatives."""
