# A small camera, so that the example runs quickly.
image_width: 200
image_height: 150
camera_matrix: [580, 0, 99.5, 0, 580, 74.5, 0, 0, 1]
