//! What each fault costs. A price is `-2 ln` of how often the fault happens, so it is in the units of a squared error
//! in standard deviations: 14 is once in a thousand, and 28 once in a million.

use nalgebra::Vector3;

use super::cell::{Cell, Term};
use crate::online::model::SensorKind;

/// The metres and the radians from which a slip is gross.
pub const GROSS: [f64; 2] = [1.0, 0.8];

pub struct Prices {
    /// A term of a robot's wheels, beyond what is slight.
    pub wheels: f64,
    /// Any other term of a whole sensor.
    pub sensor: f64,
    /// A term of one landmark.
    pub target: f64,
    /// The same term of each further landmark: radios and tags come in batches.
    pub alike: f64,
    /// A term for a spell.
    pub spell: f64,
    /// A landmark that is moved or mistyped, or a spell in which fixes are off or void.
    pub shift: f64,
    /// A shift of fixes by twice [`GROSS`], on top. The price rises with the logarithm of the distance.
    pub jump: f64,
    /// For each degree of freedom that an observer's term covers. No model is exact, so among enough readings some term
    /// always gains: one that is real explains a share of their noise.
    pub model_error: f64,
    /// A term of an observer's whole drive that the readings which have been folded did without. The price rises with
    /// the logarithm of their number.
    pub folded: f64,
    /// A swap of axes.
    pub wiring: f64,
    /// A spell in which a localiser is lost. Its errors last, so all of that is worth about one reading, and one outlier.
    pub lost: f64,
    /// A spell in which any other observer says nothing.
    pub void: f64,
    /// Each of its readings, beyond what a sound one costs.
    pub void_reading: f64,
    /// The same for a fix, a pose or a loop closure. Those repeat their mistakes, so a spell of them is much like one witness.
    pub void_repeated: f64,
    /// A spell in which any odometry gives way.
    pub slip: f64,
    /// What one that is well under [`GROSS`] costs on top, since it may as well be noise, or another sensor's doing.
    pub slight_slip: f64,
    /// Each of its steps.
    pub slip_step: f64,
    /// A slip in which the robot stood, which leaves no motion to explain.
    pub stall: f64,
    /// Each of its steps.
    pub stall_step: f64,
    /// A slip in which the robot went twice as fast as it drives. The price rises with the square of the excess.
    pub speed: f64,
}

pub const PRICES: Prices = Prices {
    wheels: 9.0,
    sensor: 16.0,
    target: 25.0,
    alike: 12.0,
    spell: 50.0,
    shift: 36.0,
    jump: 14.0,
    model_error: 0.2,
    folded: 100.0,
    wiring: 50.0,
    lost: 12.0,
    void: 20.0,
    void_reading: 4.0,
    void_repeated: 2.0,
    slip: 45.0,
    slight_slip: 120.0,
    slip_step: 4.0,
    stall: 32.0,
    stall_step: 1.5,
    speed: 4.0,
};

/// The price of some cells together, but for what their readings and their sizes add.
pub fn price<'a>(cells: impl IntoIterator<Item = &'a Cell>) -> f64 {
    let mut batches = Vec::new();
    let price = |cell: &Cell| match (cell.term, cell.spell, &cell.scope.target) {
        (term, ..) if term.is_slight() => 0.0,
        (term, ..) if term.is_wiring() => PRICES.wiring,
        (Term::Stall, ..) => PRICES.stall,
        _ if cell.is_slip() => PRICES.slip,
        (Term::Void, ..) if cell.scope.kind == SensorKind::Gnss => PRICES.shift,
        (Term::Void, ..) if cell.scope.kind == SensorKind::Poses => PRICES.lost,
        (Term::Void, ..) if cell.scope.kind == SensorKind::MoreOdometry => PRICES.slip,
        (Term::Void, ..) => PRICES.void,
        (Term::Shift, ..) => PRICES.shift,
        (_, Some(_), _) => PRICES.spell,
        (_, None, None) if cell.scope.kind == SensorKind::Odometry && cell.is_named() => PRICES.wheels,
        (_, None, None) => PRICES.sensor,
        (term, None, Some(_)) if batches.contains(&(cell.scope.kind, term)) => PRICES.alike,
        (term, None, Some(_)) => {
            batches.push((cell.scope.kind, term));
            PRICES.target
        }
    };
    cells.into_iter().map(price).sum()
}

/// What a slip of so many metres and radians costs on top for being slight.
pub fn slight_price(slip: &Vector3<f64>) -> f64 {
    PRICES.slight_slip * (-(slip.x / GROSS[0]).max(slip.y / GROSS[1]).powi(4)).exp()
}

/// What a cell costs on top by its size in metres, if it shifts fixes.
pub fn jump_price(cell: &Cell, metres: f64) -> f64 {
    if cell.term == Term::Shift && cell.scope.kind == SensorKind::Gnss {
        PRICES.jump * (1.0 + (metres / (2.0 * GROSS[0])).powi(4)).log2()
    } else {
        0.0
    }
}

/// How large a term is expected to be where it is there at all, and from what size on its user is told.
pub fn sizes(cell: &Cell) -> [f64; 2] {
    let is_odometry = cell.scope.kind == SensorKind::Odometry;
    match cell.term {
        Term::Delay => [0.5, 0.08],
        Term::Position => [0.5, 0.1],
        Term::Rotation if cell.scope.kind == SensorKind::Imu => [1.0, 0.03],
        Term::Rotation => [0.3, 0.03],
        Term::Scale if is_odometry => [0.1, 0.04],
        Term::Scale if cell.scope.target.is_some() => [0.15, 0.06],
        Term::Scale => [0.1, 0.03],
        Term::SlightScale => [0.02, f64::INFINITY],
        Term::SlightTurnScale => [0.03, f64::INFINITY],
        Term::SlightVeer => [0.01, f64::INFINITY],
        Term::TurnScale => [0.12, 0.05],
        Term::Veer => [0.05, 0.02],
        Term::Offset if is_odometry => [0.02, 0.003],
        Term::Offset if cell.scope.target.is_some() => [0.3, 0.2],
        Term::Offset => [1.0, 0.2],
        Term::Height => [30.0, 1.0],
        Term::Shift if cell.spell.is_none() => [10.0, 0.25],
        Term::Shift => [5.0, 0.2],
        Term::Mirror | Term::Reversal | Term::Stall | Term::Void => [f64::INFINITY, 0.0],
    }
}
