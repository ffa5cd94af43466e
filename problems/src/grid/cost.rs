//! What a generator's output costs.

use serde::{Deserialize, Serialize};

use super::interval::Interval;

/// A convex cost in $/h, of an output in MW.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case", deny_unknown_fields)]
pub(super) enum Cost {
    Polynomial {
        quadratic: f64,
        linear: f64,
        constant: f64,
    },
    /// The largest of these lines. Their slopes rise, and each is the largest somewhere.
    Piecewise(Box<[Segment]>),
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Segment {
    pub slope: f64,
    pub intercept: f64,
}

impl Segment {
    fn at(self, output: f64) -> f64 {
        self.slope * output + self.intercept
    }

    /// The output at which a steeper segment takes over.
    pub fn meets(self, next: Self) -> f64 {
        (self.intercept - next.intercept) / (next.slope - self.slope)
    }
}

impl Cost {
    pub const FREE: Self = Self::Polynomial { quadratic: 0.0, linear: 0.0, constant: 0.0 };
    /// The output itself.
    pub const POWER: Self = Self::Polynomial { quadratic: 0.0, linear: 1.0, constant: 0.0 };

    /// The upper envelope of the lines through consecutive `points`, as MATPOWER takes it. It
    /// passes through the points if they are convex. Their outputs must rise.
    pub fn through(points: &[[f64; 2]]) -> Self {
        let line = |pair: &[[f64; 2]]| {
            let slope = (pair[1][1] - pair[0][1]) / (pair[1][0] - pair[0][0]);
            Segment { slope, intercept: pair[0][1] - slope * pair[0][0] }
        };
        let mut lines: Vec<_> = points.windows(2).map(line).collect();
        lines.sort_by(|a, b| a.slope.total_cmp(&b.slope));
        // Slopes that differ by rounding alone would meet at a meaningless point.
        lines.dedup_by(|next, kept| {
            let parallel = next.slope - kept.slope <= 1e-12 * kept.slope.abs();
            if parallel {
                kept.intercept = kept.intercept.max(next.intercept);
            }
            parallel
        });
        let mut envelope: Vec<Segment> = Vec::new();
        for line in lines {
            while let [.., before, last] = envelope[..]
                && last.meets(line) <= before.meets(last)
            {
                envelope.pop();
            }
            envelope.push(line);
        }
        match envelope[..] {
            [only] => {
                Self::Polynomial { quadratic: 0.0, linear: only.slope, constant: only.intercept }
            }
            _ => Self::Piecewise(envelope.into()),
        }
    }

    /// Whether stored data hold what the methods below rely on.
    pub fn is_convex(&self) -> bool {
        match self {
            Self::Polynomial { quadratic, .. } => *quadratic >= 0.0,
            Self::Piecewise(segments) => {
                !segments.is_empty() && segments.is_sorted_by(|a, b| a.slope < b.slope)
            }
        }
    }

    pub fn at(&self, output: f64) -> f64 {
        match self {
            Self::Polynomial { quadratic, linear, constant } => {
                (quadratic * output + linear) * output + constant
            }
            Self::Piecewise(segments) => segment_at(segments, output).at(output),
        }
    }

    pub fn slope(&self, output: f64) -> f64 {
        match self {
            Self::Polynomial { quadratic, linear, .. } => 2.0 * quadratic * output + linear,
            Self::Piecewise(segments) => segment_at(segments, output).slope,
        }
    }

    pub fn curvature(&self) -> f64 {
        match self {
            Self::Polynomial { quadratic, .. } => 2.0 * quadratic,
            Self::Piecewise(_) => 0.0,
        }
    }

    /// The output within `limits` that minimises cost − `price`·p + ½·`weight`·(p − `centre`)².
    #[inline]
    pub fn respond(&self, limits: Interval, price: f64, weight: f64, centre: f64) -> f64 {
        let pull = price + weight * centre;
        match self {
            Self::Polynomial { quadratic, linear, .. } => {
                limits.minimise(linear - pull, 2.0 * quadratic + weight, centre)
            }
            Self::Piecewise(segments) => {
                let mut start = f64::NEG_INFINITY;
                for (index, segment) in segments.iter().enumerate() {
                    let free = Interval::ALL.minimise(segment.slope - pull, weight, centre);
                    match segments.get(index + 1).map(|&next| segment.meets(next)) {
                        Some(end) if free > end => start = end,
                        _ => return limits.nearest(free.max(start)),
                    }
                }
                limits.nearest(centre)
            }
        }
    }
}

/// An output as a sum of blocks with smooth costs, which fill in order since their slopes rise.
#[cfg(feature = "clarabel")]
impl Cost {
    pub fn blocks(&self) -> usize {
        match self {
            Self::Polynomial { .. } => 1,
            Self::Piecewise(segments) => segments.len(),
        }
    }

    /// The bounds and the quadratic and linear cost of each block.
    pub fn in_blocks(&self, limits: Interval) -> Vec<(Interval, f64, f64)> {
        let segments = match self {
            Self::Polynomial { quadratic, linear, .. } => {
                return vec![(limits, *quadratic, *linear)];
            }
            Self::Piecewise(segments) => segments,
        };
        let corners = segments.windows(2).map(|pair| limits.nearest(pair[0].meets(pair[1])));
        let (mut start, mut below) = (limits.min, 0.0);
        let block = |(segment, end): (&Segment, f64)| {
            let end = end.max(start);
            let bounds = Interval { min: start - below, max: end - below };
            (start, below) = (end, end);
            (bounds, 0.0, segment.slope)
        };
        segments.iter().zip(corners.chain([limits.max])).map(block).collect()
    }
}

fn segment_at(segments: &[Segment], output: f64) -> Segment {
    let (mut low, mut high) = (0, segments.len() - 1);
    while low < high {
        let middle = low.midpoint(high);
        if segments[middle].meets(segments[middle + 1]) < output {
            low = middle + 1;
        } else {
            high = middle;
        }
    }
    segments[low]
}
