// For rig/. Arrays of n pixels at k poses are (3, k, n) and (k, n).
#include "common.h"

namespace {

struct Line {
  double weight = 0, spread = 0, chi2 = 0;
  int views = 0;
  V centre{}, heading{};
};

// Pixel i's display points, regressed on their distance into the screens, which is exact.
inline Line line_through(const double* targets, const double* weights, const double* into, Index k, Index n, Index i) {
  Line line;
  V axis{};
  for (Index pose = 0; pose < k; ++pose) {
    double weight = weights[pose * n + i];
    line.weight += weight;
    line.views += weight != 0;
    line.centre += column(targets, k * n, pose * n + i) * weight;
    axis += column(into, k, pose) * weight;
  }
  line.centre = line.centre / line.weight;
  for (Index pose = 0; pose < k; ++pose) {
    V offset = column(targets, k * n, pose * n + i) - line.centre;
    line.heading += offset * (weights[pose * n + i] * dot(offset, axis));
  }
  line.heading = unit(line.heading);
  for (Index pose = 0; pose < k; ++pose) {
    V offset = column(targets, k * n, pose * n + i) - line.centre;
    double along = dot(offset, line.heading);
    V across = offset - line.heading * along;
    line.spread += weights[pose * n + i] * along * along;
    line.chi2 += weights[pose * n + i] * dot(across, across);
  }
  return line;
}

WIDE void horner(const double* table, Index side, const double* a, const double* b, Index n, double* __restrict sum) {
  const Index RUN = 128;  // points whose partial sums stay in the first cache
  for (Index start = 0; start < n; start += RUN) {
    Index count = smaller(RUN, n - start);
    double total[RUN] = {}, part[RUN];
    for (Index i = side - 1; i >= 0; --i) {
      for (Index p = 0; p < count; ++p) part[p] = table[i * side + side - 1 - i];
      for (Index j = side - 2 - i; j >= 0; --j)
        for (Index p = 0; p < count; ++p) part[p] = part[p] * b[start + p] + table[i * side + j];
      for (Index p = 0; p < count; ++p) total[p] = total[p] * a[start + p] + part[p];
    }
    for (Index p = 0; p < count; ++p) sum[start + p] = total[p];
  }
}

template <class T>
void changes(const T* xy, const Index* index, const int32_t* before, const int32_t* after, Index m, T smooth, T* change,
             T* least) {
  for (Index i = 0; i < m; ++i) {
    Index here = 2 * index[i], last = 2 * Index(larger(before[i], 0)), next = 2 * Index(larger(after[i], 0));
    T back[] = {xy[here] - xy[last], xy[here + 1] - xy[last + 1]};
    T ahead[] = {xy[next] - xy[here], xy[next + 1] - xy[here + 1]};
    T behind = fabs(back[0]) + fabs(back[1]), beyond = fabs(ahead[0]) + fabs(ahead[1]);
    if (before[i] < 0 || behind != behind) behind = INFINITY;
    if (after[i] < 0 || beyond != beyond) beyond = INFINITY;
    least[i] = smaller(behind, beyond);
    bool both = fabs(ahead[0] - back[0]) + fabs(ahead[1] - back[1]) < smooth * least[i] && is_finite(behind + beyond);
    for (int c = 0; c < 2; ++c)
      change[c * m + i] = both ? (back[c] + ahead[c]) / 2 : behind < beyond ? back[c] : ahead[c];
  }
}

}  // namespace

// The sum of table[i, j] a^i b^j over i + j < side.
KERNEL polynomial(const double* table, Index side, const double* a, const double* b, Index n, double* sum) {
  horner(table, side, a, b, n, sum);
}

KERNEL line_headings(const double* targets, const double* weights, const double* into, Index k, Index n,
                     double* headings) {
  for (Index i = 0; i < n; ++i) {
    Line line = line_through(targets, weights, into, k, n, i);
    set_column(headings, n, i, line.views < 2 ? V{NAN, NAN, NAN} : line.heading);
  }
}

KERNEL fit_paths(const double* rays, const double* targets, const double* weights, const double* into, Index k, Index n,
                 double* depths, double* depth_weights, double* pivots, double* pivot_weights, double* chi2s) {
  for (Index i = 0; i < n; ++i) {
    Line line = line_through(targets, weights, into, k, n, i);
    V ray = column(rays, n, i);
    double behind = dot(line.centre, line.heading), cosine = dot(ray, line.heading);
    double sideways = dot(ray, ray) - cosine * cosine;
    double depth = (dot(line.centre, ray) - cosine * behind) / sideways, distance = behind - depth * cosine;
    V gap = line.centre - ray * depth - line.heading * distance;
    double lever = line.spread / (line.weight * distance), share = lever / (lever + distance);
    double chi2 = line.chi2 + dot(gap, gap) * line.weight * share;
    bool alone = line.views < 2 || !is_finite(chi2);
    depths[i] = alone ? NAN : depth;
    depth_weights[i] = alone ? 0 : line.weight * share * sideways;
    set_column(pivots, n, i, alone ? line.centre : line.centre + line.heading * lever);
    pivot_weights[i] = alone ? line.weight : line.weight * (1 - share);
    chi2s[i] = alone ? 0 : larger(chi2, 0.0);
  }
}

KERNEL changes_float32(const float* xy, const Index* index, const int32_t* before, const int32_t* after, Index m,
                       float smooth, float* change, float* least) {
  changes(xy, index, before, after, m, smooth, change, least);
}

KERNEL changes_float64(const double* xy, const Index* index, const int32_t* before, const int32_t* after, Index m,
                       double smooth, double* change, double* least) {
  changes(xy, index, before, after, m, smooth, change, least);
}

// `axes` are the display's in rows, `corner` its origin, and `half` half its width.
KERNEL meet_screen(const float* origins, const float* headings, Index n, const float* axes, const float* corner,
                   float half, float bend, float* xy, float* lengths) {
  Vf across = row(axes, 0), down = row(axes, 1), into = row(axes, 2), zero = row(corner, 0);
  for (Index i = 0; i < n; ++i) {
    Vf from = row(origins, i) - zero, along = row(headings, i);
    float x = dot(from, across), z = dot(from, into), dx = dot(along, across), dz = dot(along, into), length;
    if (bend == 0) {
      length = -z / dz;
      xy[2 * i] = x + length * dx;
    } else {
      x -= half;
      float a = bend * (dx * dx + dz * dz), b = bend * (x * dx + z * dz) + dz, c = bend * (x * x + z * z) + 2 * z;
      length = -c / (b + copysignf(sqrtf(b * b - a * c), dz));
      xy[2 * i] = half + atan2f(bend * (x + length * dx), 1 + bend * (z + length * dz)) / bend;
    }
    xy[2 * i + 1] = dot(from, down) + length * dot(along, down);
    lengths[i] = length;
  }
}
