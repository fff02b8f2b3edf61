// For inspection/. Vectors are (n, 3), and images (h, w, ...).
#include "common.h"

namespace {

// The gradients of a face's three unit bulges, at barycentric coordinates `at`.
inline void unit_slopes(const double* gradients, Index face, const double* at, V* slopes) {
  for (int k = 0; k < 3; ++k) {
    int ahead = (k + 1) % 3, behind = (k + 2) % 3;
    slopes[k] = row(gradients, 3 * face + behind) * at[ahead] + row(gradients, 3 * face + ahead) * at[behind];
  }
}

inline V mixed(const V* slopes, const double* bulges) {
  return slopes[0] * bulges[0] + slopes[1] * bulges[1] + slopes[2] * bulges[2];
}

inline void barycentric(const double* gradients, Index face, V offset, double* at) {
  for (int k = 0; k < 3; ++k) at[k] = dot(row(gradients, 3 * face + k), offset);
  at[0] += 1;
}

const int TERMS = 16;  // of the relief filter: a quartic by rising degree, and then the bump

// Of a window's values with gaps: the bump's share beside the first `form` terms, times the root of its weight.
// `sums` are (side, side + 1, TERMS, TERMS) running sums along each row of the products of the `design`'s terms.
WIDE double fit_with_gaps(const float* window, Index stride, Index side, const double* design, const double* sums,
                          int form) {
  double normal[TERMS * TERMS] = {}, right[TERMS] = {};
  for (Index y = 0; y < side; ++y) {
    const float* values = window + y * stride;
    for (Index x = 0; x < side; ++x) {
      Index start = x;
      for (; x < side && is_finite(values[x]); ++x)
        for (int j = 0; j < TERMS; ++j) right[j] += values[x] * design[(y * side + x) * TERMS + j];
      if (x == start) continue;
      const double *from = sums + (y * (side + 1) + start) * TERMS * TERMS, *to = from + (x - start) * TERMS * TERMS;
      for (int j = 0; j < form * TERMS; ++j) normal[j] += to[j] - from[j];
      normal[TERMS * TERMS - 1] += to[TERMS * TERMS - 1] - from[TERMS * TERMS - 1];
    }
  }
  const double RIDGE = 1e-10;  // for terms that the known cells do not determine
  double weight = normal[TERMS * TERMS - 1], share = right[TERMS - 1];
  for (int j = 0; j < form; ++j) {
    const double* pivot = normal + j * TERMS;
    double inverse = 1 / (larger(pivot[j], 0.0) + RIDGE);
    for (int i = j + 1; i < form; ++i) {
      double factor = pivot[i] * inverse;
      for (int c = 0; c < TERMS; ++c) normal[i * TERMS + c] -= factor * pivot[c];
      right[i] -= factor * right[j];
    }
    weight -= pivot[TERMS - 1] * pivot[TERMS - 1] * inverse;
    share -= pivot[TERMS - 1] * right[j] * inverse;
  }
  return share / sqrt(larger(weight, 0.0) + RIDGE);
}

const Index RUN = 32;  // cells whose sums fit into the registers

template <Index COUNT>
inline void correlate_run(const float* padded, Index stride, const float* taps, Index side, float* __restrict sums) {
  float total[COUNT] = {};
  for (Index y = 0; y < side; ++y)
    for (Index x = 0; x < side; ++x)
      if (float factor = taps[y * side + x]; factor != 0)
        for (Index i = 0; i < COUNT; ++i) total[i] += factor * padded[y * stride + x + i];
  for (Index i = 0; i < COUNT; ++i) sums[i] = total[i];
}

WIDE void correlate_row(const float* padded, Index stride, const float* taps, Index side, Index w, float* sums) {
  for (Index x = 0; x < w; x += w < RUN ? 1 : RUN) {
    Index start = smaller(x, w - RUN);  // the last run overlaps the one before
    if (w < RUN) correlate_run<1>(padded + x, stride, taps, side, sums + x);
    else correlate_run<RUN>(padded + start, stride, taps, side, sums + start);
  }
}

}  // namespace

// `faces` comes with those to start from.
KERNEL walk_faces(const double* points, Index n, const double* origins, const double* normals, const double* gradients,
                  const Index* neighbours, Index longest, Index* faces, double* weights, double* heights,
                  double* overhangs) {
  for (Index i = 0; i < n; ++i) {
    Index face = faces[i], before = -2;
    double* at = weights + 3 * i;
    for (Index steps_left = longest - 1;; --steps_left) {
      barycentric(gradients, face, row(points, i) - row(origins, face), at);
      double furthest = overhangs[i] = 0;
      Index next = -1;
      for (int k = 0; k < 3; ++k) {
        if (!(at[k] < 0)) continue;
        double beyond = -at[k] / norm(row(gradients, 3 * face + k));
        Index neighbour = neighbours[3 * face + k];
        if (neighbour < 0 || steps_left == 0) overhangs[i] = larger(overhangs[i], beyond);
        // Above a ridge, a point lies over neither face. Never stepping back ends the walk there.
        else if (neighbour != before && beyond > furthest) furthest = beyond, next = neighbour;
      }
      if (next < 0) break;
      before = face, face = next;
    }
    faces[i] = face;
    heights[i] = dot(row(points, i) - row(origins, face), row(normals, face));
  }
}

// Point i has the `bulges` in row rows[i].
KERNEL bend_faces(const double* gradients, const Index* faces, const double* weights, const double* bulges,
                  const Index* rows, Index n, double* rises, double* slopes) {
  for (Index i = 0; i < n; ++i) {
    const double *at = weights + 3 * i, *own = bulges + 3 * rows[i];
    V units[3];
    unit_slopes(gradients, faces[i], at, units);
    set_row(slopes, i, mixed(units, own));
    rises[i] = own[0] * at[1] * at[2] + own[1] * at[2] * at[0] + own[2] * at[0] * at[1];
  }
}

// Adds to each group's (3, 3) `normal` and (3,) `right`, from the points with the indices `used`.
// `middles` are the groups' mean barycentric coordinates, in which the slopes are linear.
KERNEL bulge_equations(const double* gradients, const double* flats, const double* bulges, const Index* faces,
                       const double* weights, const double* normals, const Index* used, Index m, const Index* groups,
                       const double* middles, double* normal, double* right) {
  for (Index j = 0; j < m; ++j) {
    Index i = used[j], face = faces[i], group = groups[i];
    double at[3];
    for (int k = 0; k < 3; ++k) at[k] = weights[3 * i + k] - middles[3 * group + k];
    V units[3], flat = row(flats, face), own = row(normals, i);
    unit_slopes(gradients, face, at, units);
    V misfit = flat - own * (1 / dot(own, flat)) - mixed(units, bulges + 3 * face);
    for (int k = 0; k < 3; ++k) {
      right[3 * group + k] += dot(units[k], misfit);
      for (int c = 0; c < 3; ++c) normal[9 * group + 3 * k + c] += dot(units[k], units[c]);
    }
  }
}

// Rays from the (3,) `eye` meet their `faces` after `depths` headings. `normals` are those of the bent faces, turned
// to the eye. The mirrored rays leave from `starts`, which lie `lift` times the depth above the face.
KERNEL reflect_at_faces(const double* eye, const double* headings, const Index* faces, Index n, const double* origins,
                        const double* flats, const double* gradients, const double* bulges, double lift, double* depths,
                        double* normals, double* starts, double* onwards) {
  for (Index i = 0; i < n; ++i) {
    Index face = faces[i];
    V heading = row(headings, i), flat = row(flats, face), origin = row(origins, face), units[3];
    double facing = dot(heading, flat), side = (facing < 0) - (facing > 0), at[3];
    depths[i] = dot(origin - row(eye, 0), flat) / facing;
    V point = row(eye, 0) + heading * depths[i];
    barycentric(gradients, face, point - origin, at);
    unit_slopes(gradients, face, at, units);
    V normal = unit(flat - mixed(units, bulges + 3 * face)) * side;
    set_row(normals, i, normal);
    set_row(starts, i, point + flat * (lift * depths[i] * side));
    set_row(onwards, i, heading - normal * (2 * dot(heading, normal)));
  }
}

KERNEL mean_curvature(const float* points, const float* normals, const float* pieces, Index h, Index w, float* means,
                      float* pitches) {
  auto ray_at = [=](Index cell) { return row(points, cell) / points[3 * cell + 2]; };
  for (Index y = 0, cell = 0; y < h; ++y)
    for (Index x = 0; x < w; ++x, ++cell) {
      if (!is_finite(pieces[cell] + normals[3 * cell])) {
        means[cell] = pitches[2 * cell] = pitches[2 * cell + 1] = NAN;
        continue;
      }
      auto joined = [=](Index other) { return pieces[other] == pieces[cell] && is_finite(normals[3 * other]); };
      Vf ray = ray_at(cell), normal = row(normals, cell), tangents[2], turns[2];
      for (int axis = 0; axis < 2; ++axis) {
        Index step = axis ? w : 1, place = axis ? y : x, length = axis ? h : w;
        bool back = place > 0 && joined(cell - step), ahead = place + 1 < length && joined(cell + step);
        Index from = cell - back * step, to = cell + ahead * step;
        float share = 1.0f / float(back + ahead);
        // The normals give the tangents, because triangulated depth is too noisy to differentiate.
        Vf swing = (ray_at(to) - ray_at(from)) * share;
        tangents[axis] = (swing - ray * (dot(normal, swing) / dot(normal, ray))) * points[3 * cell + 2];
        turns[axis] = (row(normals, to) - row(normals, from)) * share;
      }
      Vf along = tangents[0], down = tangents[1];
      float e = dot(along, along), f = dot(along, down), g = dot(down, down);
      float both = dot(along, turns[1]) + dot(down, turns[0]);
      means[cell] = (g * dot(along, turns[0]) + e * dot(down, turns[1]) - f * both) / (2 * (e * g - f * f));
      pitches[2 * cell] = sqrtf(e), pitches[2 * cell + 1] = sqrtf(g);
    }
}

// `padded` has a margin of side / 2. A NaN under a tap that is not zero gives NaN.
KERNEL correlate(const float* padded, Index h, Index w, const float* taps, Index side, float* sums) {
  for (Index y = 0; y < h; ++y) correlate_row(padded + y * (w + side - 1), w + side - 1, taps, side, w, sums + y * w);
}

// The windows begin at `corners` of the flattened image. Each is fitted with its number of `forms` terms.
KERNEL fit_windows(const float* padded, Index stride, const Index* corners, const int32_t* forms, Index n, Index side,
                   const double* design, const double* sums, double* shares) {
  for (Index i = 0; i < n; ++i) shares[i] = fit_with_gaps(padded + corners[i], stride, side, design, sums, forms[i]);
}

// `widest` comes as zeros.
KERNEL footprints(const float* xy, Index h, Index w, float* widest) {
  auto span = [=](Index a, Index b) {
    float dx = xy[2 * b] - xy[2 * a], dy = xy[2 * b + 1] - xy[2 * a + 1];
    return dx * dx + dy * dy;
  };
  for (Index y = 0, cell = 0; y < h; ++y)
    for (Index x = 0; x < w; ++x, ++cell) {
      float right = x + 1 < w ? span(cell, cell + 1) : 0, below = y + 1 < h ? span(cell, cell + w) : 0;
      if (x + 1 < w) widest[cell + 1] = larger(widest[cell + 1], right);
      if (y + 1 < h) widest[cell + w] = larger(0.0f, below);
      widest[cell] = sqrtf(larger(larger(widest[cell], right), below));
    }
}

// `beside` comes all false.
KERNEL mark_steps(const float* points, const float* normals, Index h, Index w, float limit, bool* beside) {
  auto test = [=](Index a, Index b) {
    Vf chord = row(points, b) - row(points, a);
    float one = dot(chord, row(normals, a)), other = dot(chord, row(normals, b));
    if (larger(one * one, other * other) > limit * limit * dot(chord, chord)) beside[a] = beside[b] = true;
  };
  for (Index y = 0, cell = 0; y < h; ++y)
    for (Index x = 0; x < w; ++x, ++cell) {
      if (x + 1 < w) test(cell, cell + 1);
      if (y + 1 < h) test(cell, cell + w);
    }
}

// The Gaussian mean, about each of n cells of an image w wide, of the `values` at m ascending `cells`.
// `taps` are (2 reach + 1,).
KERNEL sparse_blur(const Index* cells, const double* values, Index m, Index w, const double* taps, Index reach,
                   const Index* wanted, Index n, double* means) {
  for (Index i = 0; i < n; ++i) {
    Index y = wanted[i] / w, x = wanted[i] % w, next = 0;
    double sum = 0, total = 0;
    for (Index dy = -reach; dy <= reach; ++dy) {
      Index middle = (y + dy) * w + x, from = middle - smaller(reach, x), to = middle + smaller(reach, w - 1 - x);
      Index leap = 1;  // gallop to the first cell from `from` on, which is seldom far
      for (; next + leap <= m && cells[next + leap - 1] < from; leap *= 2) next += leap;
      for (; leap; leap /= 2)
        if (next + leap <= m && cells[next + leap - 1] < from) next += leap;
      for (; next < m && cells[next] <= to; ++next) {
        double weight = taps[dy + reach] * taps[cells[next] - middle + reach];
        sum += weight * values[next], total += weight;
      }
    }
    means[i] = sum / total;
  }
}
