format: 1
nominal: cover.step
tolerance_mm: 0.05
defect_height_mm: 0.012
defect_size_mm: 2
min_coverage: 0.9
edge_margin_mm: 3

datums:
  - {centre_mm: [-45, -30], diameter_mm: 14}
  - {centre_mm: [-45, 30], diameter_mm: 14}
  - {centre_mm: [45, 30], diameter_mm: 14}

zones:
  - name: A
    x_mm: [-35, 35]
    y_mm: [-20, 25]
    tolerance_mm: 0.02
    defect_height_mm: 0.004
    defects:
      inclusion: {size_mm: 0.5, count: 2}
      scratch: {count: 0}

ignore:
  - {name: label, x_mm: [28, 56], y_mm: [-42, -22]}

orange_peel:
  3-10: {height_um: 0.3}
