# One flaw, as in inspection.json. Lengths are in metres.
string kind                           # such as dent, scratch or missing hole
bool rejects                          # it keeps the part from passing
bool ignored                          # it lies where the recipe does not look
string[] zones                        # of the recipe, which it touches

string frame_id                       # the camera's optical frame
geometry_msgs/Point position          # its middle, in that frame
geometry_msgs/Vector3 normal          # of the surface there, in that frame
geometry_msgs/Point position_part     # in the part's frame. NaN if that is not known
geometry_msgs/Point position_base     # in the robot's base frame. NaN if that is not known

float64 height                        # negative for a dent
bool height_known                     # false: `height` is that of what could be measured, or 0
float64 diameter
float64 length
float64 width
bool steep                            # its middle is too steep to be measured
bool disputed                         # the poses disagree about it
bool blind                            # some of it is lit, and yet gave no point
