//! Lines and marks as the data of SVG paths, within a bound on their number.
//!
//! Of all that falls into the same cells of a grid the first is kept, and the cells grow until few enough remain.
//! So a crowd is thinned, while an outlier or a lone excursion stays where it is.

use std::collections::HashSet;

/// A point of a figure. Two dots make about one pixel.
pub(super) type Dot = [i32; 2];

/// The sides of the cells that are tried, in dots. The last is larger than any figure.
fn cell_sizes() -> impl Iterator<Item = i32> {
    std::iter::successors(Some(3), |size| Some(size + size / 3)).take_while(|size| *size < 10_000)
}

fn cell(dot: Dot, size: i32) -> Dot {
    dot.map(|coordinate| coordinate.div_euclid(size))
}

/// The first thinning that leaves no more than `most`.
fn within<T>(most: usize, thin: impl Fn(i32) -> Vec<T>) -> Vec<T> {
    cell_sizes().map(thin).find(|kept| kept.len() <= most.max(1)).unwrap_or_default()
}

/// Draws `shape`, which is relative path data, at no more than `most` of the dots.
pub(super) fn marks(dots: &[Dot], most: usize, shape: &str) -> String {
    let kept = within(most, |size| {
        let mut taken = HashSet::new();
        dots.iter().filter(|dot| taken.insert(cell(**dot, size))).collect()
    });
    kept.iter().map(|[x, y]| format!("M{x} {y}{shape}")).collect()
}

/// No more than `most` lines. One that starts where the last ended continues it.
pub(super) fn lines(lines: &[[Dot; 2]], most: usize) -> String {
    let (mut data, mut pen) = (String::new(), None);
    for [from, to] in within(most, |size| thin_lines(lines, size)) {
        if pen.replace(to) != Some(from) {
            data += &format!("M{} {}", from[0], from[1]);
        }
        data += &format!("l{} {}", to[0] - from[0], to[1] - from[1]);
    }
    data
}

fn thin_lines(lines: &[[Dot; 2]], size: i32) -> Vec<[Dot; 2]> {
    let (mut kept, mut taken, mut start) = (Vec::new(), HashSet::new(), None);
    for (index, &[from, to]) in lines.iter().enumerate() {
        let from = start.take().unwrap_or(from);
        let [first, second] = [from, to].map(|dot| cell(dot, size));
        if first == second && lines.get(index + 1).is_some_and(|next| next[0] == to) {
            start = Some(from);
        } else if taken.insert((first.min(second), first.max(second))) {
            kept.push([from, to]);
        }
    }
    kept
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_crowd_of_marks_is_thinned_and_an_outlier_stays() {
        let mut dots: Vec<Dot> = (0..100_000).map(|index| [index % 1800, 200 + index / 1800]).collect();
        dots.push([901, 7]);
        let data = marks(&dots, 500, "h0");
        assert!((250..=500).contains(&data.matches('M').count()) && data.ends_with("M901 7h0"), "{data}");
    }

    #[test]
    fn short_steps_are_joined_and_a_gap_is_kept() {
        let steps = (0..6).map(|x| [[x, 0], [x + 1, 0]]).chain([[[50, 50], [60, 40]]]);
        assert_eq!(lines(&steps.collect::<Vec<_>>(), 100), "M0 0l3 0l3 0M50 50l10 -10");
    }

    #[test]
    fn of_many_laps_few_are_drawn_and_an_excursion_stays() {
        let on_lap = |step: i32| {
            let (angle, radius) = (f64::from(step) / 50.0, 400.0 + f64::from(step) / 1000.0);
            [angle.cos(), angle.sin()].map(|along| (600.0 + radius * along) as i32)
        };
        let mut steps: Vec<_> = (0..100_000).map(|step| [on_lap(step), on_lap(step + 1)]).collect();
        steps.push([[1500, 600], [1700, 650]]);
        let data = lines(&steps, 2000);
        assert!((1000..=2000).contains(&data.matches('l').count()) && data.ends_with("M1500 600l200 50"));
    }
}
