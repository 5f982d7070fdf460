//! Every set against brute force, and the properties that every step must have.

use nalgebra::DMatrix;
use proptest::collection::vec;
use proptest::prelude::*;

use super::vector::{dot, l1_norm, l2_norm, max_norm};
use super::*;

const LEN: usize = 4;
const RADIUS: f64 = 1.5;

/// A 4D set, with independent formulas for a point's distance outside it and for a linear function's minimum on it.
struct Case {
    set: Box<dyn ConvexSet<f64>>,
    excess: fn(&[f64]) -> f64,
    minimum: fn(&[f64]) -> f64,
}

/// The minimum over the points with coordinates from `values` that pass `is_inside`.
fn brute_force(gradient: &[f64], values: &[f64], is_inside: impl Fn(&[f64]) -> bool) -> f64 {
    let point = |code: usize| [0, 1, 2, 3].map(|digit| values[code / values.len().pow(digit) % values.len()]);
    (0..values.len().pow(4))
        .map(point)
        .filter(|x| is_inside(x))
        .map(|x| dot(&x, gradient))
        .fold(f64::INFINITY, f64::min)
}

fn matrix(x: &[f64]) -> DMatrix<f64> {
    DMatrix::from_row_slice(2, 2, x)
}

fn lowest_eigenvalue(x: &[f64]) -> f64 {
    (x[0] + x[3]) / 2.0 - ((x[0] - x[3]) / 2.0).hypot((x[1] + x[2]) / 2.0)
}

fn off_sum(x: &[f64], caps: [f64; LEN], total: f64) -> f64 {
    x.iter().zip(caps).map(|(x, cap)| (-x).max(x - cap)).fold((x.iter().sum::<f64>() - total).abs(), f64::max)
}

fn cases() -> Vec<Case> {
    const SIGNS: [f64; 3] = [-RADIUS, 0.0, RADIUS];
    const CAPS: [f64; LEN] = [1.0, 0.0, 1.0, 1.0];
    vec![
        Case {
            set: Box::new(L1Ball::new(RADIUS)),
            excess: |x| l1_norm(x) - RADIUS,
            minimum: |g| brute_force(g, &SIGNS, |x| l1_norm(x) <= RADIUS),
        },
        Case {
            set: Box::new(L2Ball::new(RADIUS)),
            excess: |x| l2_norm(x) - RADIUS,
            minimum: |g| -RADIUS * dot(g, g).sqrt(),
        },
        Case {
            set: Box::new(LInfinityBall::new(RADIUS)),
            excess: |x| max_norm(x) - RADIUS,
            minimum: |g| brute_force(g, &SIGNS, |_| true),
        },
        Case {
            set: Box::new(KSparsePolytope::new(2, RADIUS)),
            excess: |x| (max_norm(x) - RADIUS).max(l1_norm(x) - 2.0 * RADIUS),
            minimum: |g| brute_force(g, &SIGNS, |x| l1_norm(x) <= 2.0 * RADIUS),
        },
        Case {
            set: Box::new(GroupL1Ball::new(2, RADIUS)),
            excess: |x| x[0].hypot(x[1]) + x[2].hypot(x[3]) - RADIUS,
            minimum: |g| -RADIUS * g[0].hypot(g[1]).max(g[2].hypot(g[3])),
        },
        Case {
            set: Box::new(NuclearBall::new(2, RADIUS)),
            excess: |x| (dot(x, x) + 2.0 * matrix(x).determinant().abs()).sqrt() - RADIUS,
            minimum: |g| -RADIUS * matrix(g).singular_values().max(),
        },
        Case {
            set: Box::new(Simplex::new(RADIUS)),
            excess: |x| off_sum(x, [RADIUS; LEN], RADIUS),
            minimum: |g| brute_force(g, &[0.0, RADIUS], |x| l1_norm(x) == RADIUS),
        },
        Case {
            set: Box::new(BoxSet::new(-1.0, 0.5)),
            excess: |x| x.iter().map(|x| (-1.0 - x).max(x - 0.5)).fold(0.0, f64::max),
            minimum: |g| brute_force(g, &[-1.0, 0.5], |_| true),
        },
        Case {
            set: Box::new(ChargingPolytope::new(CAPS.into(), RADIUS)),
            excess: |x| off_sum(x, CAPS, RADIUS),
            minimum: |g| brute_force(g, &[0.0, 0.5, 1.0], |x| off_sum(x, CAPS, RADIUS) == 0.0),
        },
        Case {
            set: Box::new(Spectraplex::new(2)),
            excess: |x| (-lowest_eigenvalue(x)).max((x[0] + x[3] - 1.0).abs()).max((x[1] - x[2]).abs()),
            minimum: lowest_eigenvalue,
        },
    ]
}

fn vector() -> impl Strategy<Value = Vec<f64>> {
    vec(prop_oneof![1 => Just(0.0), 1 => Just(1.0), 4 => -2.0..2.0], LEN)
}

/// A point of the l1 ball with at least two non-zeros, at `fraction` of the radius.
fn in_l1_ball(fraction: impl Strategy<Value = f64>) -> impl Strategy<Value = Vec<f64>> {
    let points = vector().prop_filter("two non-zeros", |x| x.iter().filter(|x| x.abs() > 0.01).count() >= 2);
    (points, fraction).prop_map(|(x, fraction)| x.iter().map(|value| value * fraction * RADIUS / l1_norm(&x)).collect())
}

proptest! {
    #![proptest_config(crate::testing::seeded())]

    #[test]
    fn an_oracle_gives_a_point_of_its_set_with_the_minimum_value(gradient in vector(), other in vector()) {
        for Case { set, excess, minimum } in cases() {
            let [vertex, other] = [&gradient, &other].map(|gradient| set.vertex(gradient).to_vec(LEN));
            prop_assert!(excess(&vertex) < 1e-9, "{set:?}");
            prop_assert!((dot(&vertex, &gradient) - minimum(&gradient)).abs() < 1e-4, "{set:?}");
            let apart: Vec<f64> = vertex.iter().zip(other).map(|(a, b)| a - b).collect();
            prop_assert!(l2_norm(&apart) <= set.diameter(LEN) + 1e-9, "{set:?}");
        }
    }

    #[test]
    fn any_steps_from_any_start_stay_in_the_set(start in vector(), steps in vec((vector(), 0..3u8, 0.0..3.0), 1..20)) {
        for Case { set, excess, .. } in cases() {
            let mut x = start.clone();
            set.pull_inside(&mut x);
            for (gradient, kind, step) in &steps {
                let direction = match kind {
                    0 => Some(Move::toward(set.vertex(gradient), &x, gradient)),
                    1 => set.away(&x, gradient),
                    _ => set.within_face(&x, gradient),
                };
                direction.inspect(|direction| direction.apply(&mut x, *step));
                prop_assert!(excess(&x) < 1e-9, "{set:?} at {x:?}");
            }
        }
    }

    #[test]
    fn in_f32_a_node_never_leaves_its_ball_by_rounding(steps in vec((vec(-1.0..1.0f32, 40), 0.0..0.3f32), 100)) {
        let (ball, mut x) = (L1Ball::new(5.0f32), vec![0.125; 40]);
        for (index, (gradient, step)) in steps.iter().enumerate() {
            let direction = if index % 2 == 0 { Some(Move::toward(ball.vertex(gradient), &x, gradient)) } else { ball.away(&x, gradient) };
            direction.inspect(|direction| direction.apply(&mut x, *step));
            ball.undo_rounding(&mut x);
            prop_assert!(l1_norm(&x) <= 5.0);
        }
    }

    #[test]
    fn the_away_vertex_and_its_stop_agree_with_brute_force(x in in_l1_ball(prop_oneof![Just(1.0), 0.05..0.95]), gradient in vector()) {
        let (ball, inside) = (L1Ball::new(RADIUS), l1_norm(&x) < 0.99 * RADIUS);
        let face = |v: &[f64]| l1_norm(v) == RADIUS && (inside || dot(v, &x) > 0.0);
        let negated: Vec<f64> = gradient.iter().map(|g| -g).collect();
        let away = ball.away(&x, &gradient).unwrap();
        prop_assert!((away.vertex().dot(&gradient) + brute_force(&negated, &[-RADIUS, 0.0, RADIUS], face)).abs() < 1e-9);
        let best = ball.within_face(&x, &gradient).unwrap().vertex().dot(&gradient);
        prop_assert!((best - brute_force(&gradient, &[-RADIUS, 0.0, RADIUS], face)).abs() < 1e-9);

        let vertex = away.vertex().to_vec(LEN);
        let norm_at = |step: f64| x.iter().zip(&vertex).map(|(x, v)| (x + step * (x - v)).abs()).sum::<f64>();
        let (mut low, mut high) = (0.0, 1e4);
        for _ in 0..80 {
            let middle = (low + high) / 2.0;
            *(if norm_at(middle) <= RADIUS + 1e-10 { &mut low } else { &mut high }) = middle;
        }
        prop_assert!((away.limit() - low).abs() < 1e-6 * (1.0 + low), "{} against {low}", away.limit());
    }

    #[test]
    fn on_the_boundary_an_away_step_keeps_signs_and_zeros_and_ends_at_a_zero(x in in_l1_ball(Just(1.0)), gradient in vector(), step in 0.0..2.0f32) {
        let [x, gradient] = [x, gradient].map(|values| values.into_iter().map(|value| value as f32).collect::<Vec<f32>>());
        let (away, mut after) = (L1Ball::new(RADIUS as f32).away(&x, &gradient).unwrap(), x.clone());
        away.apply(&mut after, step);
        prop_assert!(x.iter().zip(&after).all(|(before, after)| *after == 0.0 || before * after > 0.0));
        let nonzeros = |x: &[f32]| x.iter().filter(|&&x| x != 0.0).count();
        prop_assert_eq!(nonzeros(&x) - nonzeros(&after), usize::from(away.descent() > 0.0 && step >= away.limit()));
    }

    #[test]
    fn cyclic_and_permuted_sweeps_cover_each_block_once(blocks in 1..200usize, fraction in 0.01..1.0, seed: u64) {
        for order in [BlockOrder::Cyclic(fraction), BlockOrder::Permuted(fraction)] {
            let calls = blocks.div_ceil(order.select(blocks, 0, seed).len());
            let mut seen: Vec<usize> = (calls..2 * calls).flat_map(|call| order.select(blocks, call, seed)).collect();
            seen.sort();
            prop_assert_eq!(seen, (0..blocks).collect::<Vec<_>>());
        }
    }
}

#[test]
fn a_zero_gradient_moves_nothing() {
    for Case { set, .. } in cases() {
        let mut x = vec![0.4, -0.2, 0.1, 0.3];
        set.pull_inside(&mut x);
        let (before, zero) = (x.clone(), [0.0; LEN]);
        for direction in
            [Some(Move::toward(set.vertex(&zero), &x, &zero)), set.away(&x, &zero), set.within_face(&x, &zero)]
        {
            direction.inspect(|direction| direction.apply(&mut x, 1.0));
        }
        assert_eq!(x, before, "{set:?}");
    }
}

#[test]
fn at_a_vertex_there_is_no_away_step_and_at_the_best_one_no_step_at_all() {
    let (ball, mut x, gradient) = (L1Ball::new(2.0f32), [0.0, -2.0], [1.0, 3.0]);
    assert!(ball.away(&x, &gradient).is_none());
    Move::toward(ball.vertex(&gradient), &x, &gradient).apply(&mut x, 0.5);
    assert_eq!(x, [0.0, -2.0]);
}

#[test]
fn a_full_away_step_in_the_group_ball_empties_a_group() {
    let mut x = [0.6, 0.8, 0.0, 1.0];
    GroupL1Ball::new(2, 2.0).away(&x, &[1.0, 1.0, 0.0, -1.0]).unwrap().apply(&mut x, 10.0);
    assert_eq!(x, [0.0, 0.0, 0.0, 2.0]);
}

#[test]
fn permuted_sweeps_put_every_block_first_about_as_often() {
    let mut firsts = [0usize; 5];
    (0..5000).for_each(|sweep| firsts[BlockOrder::Permuted(0.2).select(5, 5 * sweep, 1)[0]] += 1);
    assert!(firsts.iter().all(|count| count.abs_diff(1000) < 120), "{firsts:?}");
}

#[test]
fn lazy_orders_reach_the_costly_block_once_a_period() {
    for order in
        [LazyOrder::every(10, vec![2]), LazyOrder::sampled(2, 10, vec![2]), LazyOrder::essentially_cyclic(10, vec![2])]
    {
        let calls: Vec<usize> = (10..20).flat_map(|call| order.blocks(5, call, 3)).collect();
        assert_eq!(calls.iter().filter(|&&block| block == 2).count(), 1, "{order:?}");
        assert!([0, 1, 3, 4].iter().all(|block| calls.contains(block)), "{order:?}");
    }
}

#[test]
fn the_recursive_rule_stays_within_the_bounds_of_its_lemma() {
    let (fraction, mut step) = (0.3, 0.0);
    for t in 0..500 {
        step = StepRule::Recursive.scheduled(t, step, fraction).unwrap();
        let scaled = fraction * t as f64;
        assert!((1.0 / (scaled + 1.0)..=2.0 / (scaled + 2.0)).contains(&step), "{step} at {t}");
    }
}
