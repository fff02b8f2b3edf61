// For surface/. Vectors of n pixels are (3, n), and e edges run from `first` to `second`.
// A kernel with `start` and `stop` does that share of its work, so that threads can divide it.
#include "common.h"

namespace {

WIDE void bisect(const double* __restrict rays, const double* __restrict targets, const double* __restrict depths,
                 Index n, Index start, Index stop, double* __restrict x, double* __restrict y, double* __restrict z) {
  for (Index i = start; i < stop; ++i) {
    V ray = column(rays, n, i), normal = unit(unit(column(targets, n, i) - ray * depths[i]) - unit(ray));
    x[i] = normal.x, y[i] = normal.y, z[i] = normal.z;
  }
}

// Row i of the normal matrix times x. As a sum of differences, it loses nothing to weights in single precision.
inline double pull(const int32_t* starts, const int32_t* others, const float* weights, const double* precision,
                   const double* x, Index i) {
  double own = x[i], sum = precision[i] * own;
  for (int32_t link = starts[i]; link < starts[i + 1]; ++link) sum += weights[link] * (own - x[others[link]]);
  return sum;
}

inline int32_t root_of(int32_t* parents, int32_t node) {
  while (parents[node] != node) node = parents[node] = parents[parents[node]];
  return node;
}

}  // namespace

KERNEL normals_at(const double* rays, const double* targets, const double* depths, Index n, Index start, Index stop,
                  double* normals) {
  bisect(rays, targets, depths, n, start, stop, normals, normals + n, normals + 2 * n);
}

KERNEL slope_weights(const double* rays, const double* targets, const float* weights, const double* depths, Index n,
                     double* result) {
  for (Index i = 0; i < n; ++i) {
    V arm = column(targets, n, i) - column(rays, n, i) * depths[i];
    result[i] = 4 * weights[i] * dot(arm, arm);
  }
}

// `depths` may be null, for 1.
KERNEL edge_rises(const double* rays, const double* depths, const double* normals, Index n, const int32_t* first,
                  const int32_t* second, Index start, Index stop, double* rises) {
  for (Index edge = start; edge < stop; ++edge) {
    Index a = first[edge], b = second[edge];
    V normal = column(normals, n, a) + column(normals, n, b);
    double here = dot(column(rays, n, a), normal), there = dot(column(rays, n, b), normal);
    if (depths) here *= depths[a], there *= depths[b];
    double half = (here - there) / (here + there);
    rises[edge] = half * (2 + 2.0 / 3 * half * half);  // the series of log(here / there), which is far faster
  }
}

KERNEL edge_jumps(const double* normals, Index n, const int32_t* first, const int32_t* second, Index e, float* jumps) {
  for (Index edge = 0; edge < e; ++edge)
    jumps[edge] = float(norm(column(normals, n, second[edge]) - column(normals, n, first[edge])));
}

// Adds to `right`.
KERNEL add_flows(const int32_t* first, const int32_t* second, const double* weights, const double* rises, Index e,
                 double* right) {
  for (Index edge = 0; edge < e; ++edge) {
    double flow = weights[edge] * rises[edge];
    right[second[edge]] += flow;
    right[first[edge]] -= flow;
  }
}

// Union-find. Labels rise with each part's first node. With `blocks`, only the edges within one count.
KERNEL label_parts(const int32_t* first, const int32_t* second, Index e, const int32_t* blocks, Index n,
                   int32_t* labels) {
  for (Index i = 0; i < n; ++i) labels[i] = int32_t(i);
  for (Index edge = 0; edge < e; ++edge) {
    if (blocks && blocks[first[edge]] != blocks[second[edge]]) continue;
    int32_t a = root_of(labels, first[edge]), b = root_of(labels, second[edge]);
    labels[larger(a, b)] = smaller(a, b);
  }
  int32_t count = 0;
  for (Index i = 0; i < n; ++i) labels[i] = labels[i] == i ? count++ : labels[labels[i]];
}

// Each node's links as compressed rows. `starts` is (n + 2,) zeros, and `diagonal` comes with the precisions.
KERNEL link_nodes(const int32_t* first, const int32_t* second, const double* edge_weights, Index e, Index n,
                  int32_t* starts, int32_t* others, float* weights, double* diagonal) {
  for (Index edge = 0; edge < e; ++edge) ++starts[first[edge] + 2], ++starts[second[edge] + 2];
  for (Index i = 2; i < n + 2; ++i) starts[i] += starts[i - 1];
  for (Index edge = 0; edge < e; ++edge) {
    int32_t a = first[edge], b = second[edge], from_a = starts[a + 1]++, from_b = starts[b + 1]++;
    others[from_a] = b, others[from_b] = a;
    weights[from_a] = weights[from_b] = float(edge_weights[edge]);
    diagonal[a] += edge_weights[edge], diagonal[b] += edge_weights[edge];
  }
}

KERNEL network_times(const int32_t* starts, const int32_t* others, const float* weights, const double* precision,
                     Index n, const double* x, double* image) {
  for (Index i = 0; i < n; ++i) image[i] = pull(starts, others, weights, precision, x, i);
}

KERNEL jacobi_sweep(const int32_t* starts, const int32_t* others, const float* weights, const double* precision,
                    Index n, const double* relax, const double* right, const double* x, double* better) {
  for (Index i = 0; i < n; ++i) better[i] = x[i] + relax[i] * (right[i] - pull(starts, others, weights, precision, x, i));
}

// Adds to `coarse`.
KERNEL restrict_residual(const int32_t* starts, const int32_t* others, const float* weights, const double* precision,
                         Index n, const int32_t* parents, const double* right, const double* x, double* coarse) {
  for (Index i = 0; i < n; ++i) coarse[parents[i]] += right[i] - pull(starts, others, weights, precision, x, i);
}

// Adds to `x`.
KERNEL prolong(const int32_t* parents, const double* coarse, Index n, double* x) {
  for (Index i = 0; i < n; ++i) x[i] += coarse[parents[i]];
}

// For each pixel that is joined to the next in its row: the weighted jump of the depth that the rises leave, between
// the windows before and after. The images are (height, width), and `sums` has room for 2 (width + 1) numbers.
KERNEL row_steps(const double* log_depth, const double* precision, const double* rise, const bool* joined, Index height,
                 Index width, Index window, double* sums, float* jumps, float* weights, float* counts) {
  double *precisions = sums, *moments = sums + width + 1;
  for (Index row = 0; row < height * width; row += width) {
    // Running sums lose digits, so take the row's mean out first.
    double risen = 0, mean = 0;
    precisions[0] = moments[0] = 0;
    for (Index u = 0; u < width; risen += rise[row + u++]) {
      moments[u + 1] = log_depth[row + u] - risen;
      mean += precision[row + u] * moments[u + 1];
      precisions[u + 1] = precisions[u] + precision[row + u];
    }
    mean /= precisions[width] + 1e-30;
    for (Index u = 0; u < width; ++u) moments[u + 1] = moments[u] + precision[row + u] * (moments[u + 1] - mean);
    for (Index start = 0, end = 1; start < width; start = end++) {
      while (end < width && joined[row + end - 1]) ++end;
      for (Index cut = start + 1; cut < end; ++cut) {
        Index left = larger(cut - window, start), right = smaller(cut + window, end), at = row + cut - 1;
        double before = precisions[cut] - precisions[left], after = precisions[right] - precisions[cut];
        double total = before + after + 1e-30;
        jumps[at] = float(((moments[right] - moments[cut]) * before - (moments[cut] - moments[left]) * after) / total);
        weights[at] = float(before * after / total);
        counts[at] = float((cut - left) * (right - cut)) / float(right - left);
      }
    }
  }
}
