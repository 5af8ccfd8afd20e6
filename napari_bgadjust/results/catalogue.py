"""What the panel shows before the analysis code is loaded. It must import nothing heavy."""

DISCLAIMER = "For research only. This is not a medical device."
DEFAULT_TRIMS = {"compare": 0.2, "segment": 0.3}
PLACEMENT_FORMS = {"brain_centre": "X,Y,Z", "brain_pose": "X,Y,Z,RX,RY,RZ,SX,SY,SZ"}
