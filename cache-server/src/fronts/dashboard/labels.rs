//! Puts names on a map where they cover neither each other nor a mark.

use std::f64::consts::FRAC_PI_4;

use askama::Template;

use super::projection::Point;

/// A generous width of a letter, in font sizes. The visitor's font is not known.
const LETTER_WIDTH: f64 = 0.62;
/// The name of a smaller mark stands right beside it, or is left out.
const WORTH_A_LINE: f64 = 7.0;
/// In eighths of a turn: right, left, above, below, and then the corners.
const DIRECTIONS: [f64; 8] = [0.0, 4.0, 6.0, 2.0, 7.0, 5.0, 1.0, 3.0];

#[derive(Clone, Copy)]
pub struct Mark {
    pub at: Point,
    pub radius: f64,
}

#[derive(Clone, Copy)]
pub struct Area {
    pub left: f64,
    pub top: f64,
    pub right: f64,
    pub bottom: f64,
}

impl Area {
    fn overlaps(&self, other: &Self) -> bool {
        // Two names in a line need a space between them.
        let space = self.bottom - self.top;
        let across = self.left < other.right + space && other.left < self.right + space;
        across && self.top < other.bottom && other.top < self.bottom
    }

    pub fn contains(&self, point: Point) -> bool {
        self.nearest_to(point) == point
    }

    pub fn nearest_to(&self, point: Point) -> Point {
        Point { x: point.x.clamp(self.left, self.right), y: point.y.clamp(self.top, self.bottom) }
    }

    fn lies_in(&self, frame: &Self) -> bool {
        frame.contains(Point { x: self.left, y: self.top })
            && frame.contains(Point { x: self.right, y: self.bottom })
    }
}

/// How the labels look on screens of one kind. A drawing shrinks with the screen, so a phone gets
/// fewer and larger ones.
pub struct Style {
    /// `wide` or `narrow`, which the style sheet picks from.
    pub screen: &'static str,
    pub font_size: f64,
    pub most: usize,
    /// The gaps to try between a mark and its label. All but the first get a line.
    pub gaps: &'static [f64],
}

struct Label {
    text: &'static str,
    area: Area,
    at: Point,
    anchor: &'static str,
    line: Option<(Point, Point)>,
    /// Stands for a place that has no mark of its own.
    dot: Option<Point>,
}

impl Label {
    fn clashes_with(&self, other: &Self) -> bool {
        self.area.overlaps(&other.area) || self.crosses(&other.area) || other.crosses(&self.area)
    }

    /// Whether its line runs through `area`.
    fn crosses(&self, area: &Area) -> bool {
        let Some((from, to)) = self.line else { return false };
        let along = |part: f64| Point {
            x: from.x + part * (to.x - from.x),
            y: from.y + part * (to.y - from.y),
        };
        [0.25, 0.5, 0.75].into_iter().any(|part| area.contains(along(part)))
    }
}

#[derive(Template)]
#[template(path = "labels.html")]
pub struct Labels {
    style: &'static Style,
    labels: Vec<Label>,
}

impl Labels {
    /// `names` come with the most important first. One that finds no room is left out.
    pub fn new(
        names: &[(&'static str, Mark)],
        marks: &[Mark],
        frame: Area,
        style: &'static Style,
    ) -> Self {
        let mut labels: Vec<Label> = Vec::new();
        for (text, mark) in names {
            if labels.len() == style.most {
                break;
            }
            if labels.iter().any(|label| label.text == *text) {
                continue;
            }
            let covers =
                |area: &Area, mark: &Mark| area.nearest_to(mark.at).distance(mark.at) < mark.radius;
            let is_free = |label: &Label| {
                label.area.lies_in(&frame)
                    && !labels.iter().any(|other| other.clashes_with(label))
                    && !marks.iter().any(|mark| covers(&label.area, mark))
            };
            let gaps = if mark.radius < WORTH_A_LINE { 1 } else { style.gaps.len() };
            let mut candidates = (style.gaps.iter().take(gaps))
                .flat_map(|gap| DIRECTIONS.map(|turn| beside(text, *mark, *gap, turn, style)));
            let found = candidates.find(is_free);
            labels.extend(found);
        }
        Self { style, labels }
    }
}

fn beside(text: &'static str, mark: Mark, gap: f64, turn: f64, style: &Style) -> Label {
    let angle = turn * FRAC_PI_4;
    let start = mark.at.moved(mark.radius + gap, angle);
    let width = text.chars().count() as f64 * LETTER_WIDTH * style.font_size;
    let height = 1.2 * style.font_size;
    let (left, anchor) = match angle.cos().round() as i8 {
        1 => (start.x, "start"),
        -1 => (start.x - width, "end"),
        _ => (start.x - width / 2.0, "middle"),
    };
    let top = start.y + (angle.sin().round() - 1.0) * height / 2.0;
    let line = (mark.at.moved(mark.radius, angle).rounded(), start.rounded());
    Label {
        text,
        area: Area { left, top, right: left + width, bottom: top + height },
        at: Point { x: start.x, y: top + 0.78 * height }.rounded(),
        anchor,
        line: (style.gaps.first() != Some(&gap)).then_some(line),
        dot: (mark.radius == 0.0).then(|| mark.at.rounded()),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn crowded_names_move_aside_or_are_left_out() {
        const STYLE: Style = Style { screen: "wide", font_size: 10.0, most: 9, gaps: &[2.0] };
        let mark = Mark { at: Point { x: 40.0, y: 50.0 }, radius: 5.0 };
        let names = ["Amsterdam", "Rotterdam", "Utrecht", "Eindhoven", "Groningen"];
        let frame = Area { left: 0.0, top: 0.0, right: 200.0, bottom: 100.0 };
        let Labels { labels, .. } = Labels::new(&names.map(|n| (n, mark)), &[mark], frame, &STYLE);
        assert!((2..names.len()).contains(&labels.len()), "{}", labels.len());
        for (index, label) in labels.iter().enumerate() {
            assert!(label.area.left >= 0.0);
            assert!(labels[..index].iter().all(|other| !other.area.overlaps(&label.area)));
        }
    }
}
