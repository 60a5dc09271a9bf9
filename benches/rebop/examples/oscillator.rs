//! The oscillator of `benches/models/oscillator.prism` in rebop's macro. For so many replications to time
//! 200, prints their seconds and the mean count of repressors at the end.

use std::time::Instant;

rebop::define_system! {
    ;
    Cell { da, dr, bound_a, bound_r, ma, mr, a, r, c }
    bind_a: da + a => bound_a @ 1.0
    bind_r: dr + a => bound_r @ 1.0
    free_a: bound_a => da + a @ 50.0
    free_r: bound_r => dr + a @ 100.0
    slow_ma: da => da + ma @ 50.0
    slow_mr: dr => dr + mr @ 0.01
    fast_ma: bound_a => bound_a + ma @ 500.0
    fast_mr: bound_r => bound_r + mr @ 50.0
    make_a: ma => ma + a @ 50.0
    make_r: mr => mr + r @ 5.0
    pair: a + r => c @ 2.0
    split: c => r @ 1.0
    lose_ma: ma => @ 10.0
    lose_mr: mr => @ 0.5
    lose_a: a => @ 1.0
    lose_r: r => @ 0.2
}

fn main() {
    let replications: u64 =
        std::env::args().nth(1).and_then(|it| it.parse().ok()).expect("a count");
    let (start, mut repressors) = (Instant::now(), 0);
    for seed in 0..replications {
        let mut cell = Cell::with_parameters();
        cell.seed(seed);
        (cell.da, cell.dr) = (1, 1);
        cell.advance_until(200.0);
        repressors += cell.r;
    }
    println!("{} {}", start.elapsed().as_secs_f64(), repressors as f64 / replications as f64);
}
