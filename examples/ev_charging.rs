//! Charging electric vehicles so that the grid's load is as flat as can be (Zhang et al.).
//!
//! The base load and the vehicles' demand are generated, not measured.

use rand::{RngExt, SeedableRng};
use sparsewolf::fw::{BlockOrder, ChargingPolytope, ConvexSet, StepRule};
use sparsewolf::solve::{BlockSolver, Limits, Problem, Step};

/// Quarter hours from noon to noon.
const SLOTS: usize = 96;
const VEHICLES: usize = 63;
const KILOWATTS: f64 = 3.45;

struct Grid {
    base_load: Vec<f64>,
    vehicles: Vec<ChargingPolytope>,
}

impl Problem for Grid {
    /// The total load in each slot.
    type State = Vec<f64>;

    fn state(&self, rates: &[Vec<f64>]) -> Vec<f64> {
        (0..SLOTS).map(|slot| self.base_load[slot] + rates.iter().map(|rates| rates[slot]).sum::<f64>()).collect()
    }

    fn update(&self, load: &mut Vec<f64>, _: usize, change: &[f64]) {
        load.iter_mut().zip(change).for_each(|(load, change)| *load += change);
    }

    fn set(&self, vehicle: usize) -> &dyn ConvexSet<f64> {
        &self.vehicles[vehicle]
    }

    fn value(&self, _: &[Vec<f64>], load: &Vec<f64>) -> f64 {
        load.iter().map(|load| load * load).sum()
    }

    fn gradient(&self, _: usize, _: &[Vec<f64>], load: &Vec<f64>) -> Vec<f64> {
        load.iter().map(|load| 2.0 * load).collect()
    }
}

fn main() -> sparsewolf::Result<()> {
    let mut random = rand_pcg::Pcg64Mcg::seed_from_u64(0);
    let base_load = (0..SLOTS)
        .map(|slot| 100.0 + 40.0 * (std::f64::consts::TAU * (slot as f64 - 20.0) / SLOTS as f64).cos())
        .collect();
    let vehicle = |_| {
        let at_home = random.random_range(16..36)..random.random_range(72..84);
        ChargingPolytope::new(
            (0..SLOTS).map(|slot| if at_home.contains(&slot) { KILOWATTS } else { 0.0 }).collect(),
            KILOWATTS * random.random_range(4.0..16.0),
        )
    };
    let grid = Grid { base_load, vehicles: (0..VEHICLES).map(vehicle).collect() };
    let on_arrival: Vec<Vec<f64>> =
        grid.vehicles.iter().map(|vehicle| vehicle.vertex(&[0.0; SLOTS]).to_vec(SLOTS)).collect();

    let best = BlockSolver::new(Step::Scheduled(StepRule::Recursive), Limits::iterations(100_000).with_gap(100.0))
        .solve(&grid, on_arrival.clone(), &BlockOrder::All)?;
    let peak = |rates: &[Vec<f64>]| grid.state(rates).into_iter().fold(0.0, f64::max);
    println!("peak load {:.0} kW when charging on arrival, {:.0} kW when planned", peak(&on_arrival), peak(&best.x));
    assert!(peak(&best.x) < 141.0 && best.gap < 1e-4 * best.objective);

    println!("iterations to a relative error of 1e-5:\n  B  2/(αt+2)  recursive  2/(αt^0.9/2+2)");
    let limits = Limits::iterations(1_000_000).with_objective(best.objective * (1.0 + 1e-5)).with_check_every(1);
    for blocks in [1, 2, 4, 8, 16, 32] {
        let fraction = blocks as f64 / VEHICLES as f64;
        print!("{blocks:>3}");
        for rule in [
            StepRule::Decay { q: fraction, rho: 1.0 },
            StepRule::Recursive,
            StepRule::Decay { q: fraction / 2.0, rho: 0.9 },
        ] {
            print!(
                "{:>10}",
                BlockSolver::new(Step::Scheduled(rule), limits)
                    .solve(&grid, on_arrival.clone(), &BlockOrder::Random(fraction))?
                    .iterations
            );
        }
        println!();
    }
    Ok(())
}
