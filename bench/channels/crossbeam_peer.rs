// The work of shared_bench.cc on crossbeam-channel. Usage: crossbeam_peer SHAPE CAPACITY MESSAGES
// It does the work twice, and prints the seconds that the second time took.

use crossbeam_channel::{bounded, unbounded, Receiver, Select, Sender};
use std::sync::Barrier;
use std::time::Instant;

const MANY: u64 = 4;

type Job<'a> = Box<dyn FnOnce() -> u64 + Send + 'a>;

fn send_all(to: &[Sender<u64>], count: u64) -> u64 {
    if let [only] = to {
        (1..=count).for_each(|word| only.send(word).unwrap());
    } else {
        let mut select = Select::new();
        to.iter().for_each(|sender| _ = select.send(sender));
        for word in 1..=count {
            let chosen = select.select();
            let sender = &to[chosen.index()];
            chosen.send(sender, word).unwrap();
        }
    }
    (count * (count + 1) / 2).wrapping_neg()
}

fn receive_all(from: &[Receiver<u64>], count: u64) -> u64 {
    if let [only] = from {
        return (0..count).map(|_| only.recv().unwrap()).sum();
    }
    let mut select = Select::new();
    from.iter().for_each(|receiver| _ = select.recv(receiver));
    let receive = |_| {
        let chosen = select.select();
        let receiver = &from[chosen.index()];
        chosen.recv(receiver).unwrap()
    };
    (0..count).map(receive).sum()
}

fn run(shape: &str, capacity: Option<usize>, messages: u64) -> f64 {
    let (channels, senders, receivers) = match shape {
        "one_to_one" => (1, 1, 1),
        "many_to_one" => (1, MANY, 1),
        "many_to_many" => (1, MANY, MANY),
        "select_receiver" => (MANY, MANY, 1),
        "select_both" => (MANY, MANY, MANY),
        _ => panic!("there is no shape {shape}"),
    };
    let (tx, rx): (Vec<_>, Vec<_>) =
        (0..channels).map(|_| capacity.map_or_else(unbounded, bounded)).unzip();
    let mut jobs: Vec<Job> = Vec::new();
    for number in 0..senders as usize {
        let to = if shape == "select_receiver" { &tx[number..=number] } else { &tx[..] };
        jobs.push(Box::new(move || send_all(to, messages / senders)));
    }
    for _ in 0..receivers {
        jobs.push(Box::new(|| receive_all(&rx, messages / receivers)));
    }

    let started = &Barrier::new(jobs.len());
    std::thread::scope(|scope| {
        let time = |job: Job| {
            started.wait();
            (Instant::now(), job())
        };
        let threads: Vec<_> = jobs.into_iter().map(|job| scope.spawn(move || time(job))).collect();
        let results: Vec<_> = threads.into_iter().map(|thread| thread.join().unwrap()).collect();
        assert_eq!(results.iter().fold(0u64, |sum, result| sum.wrapping_add(result.1)), 0);
        results.iter().map(|result| result.0).min().unwrap().elapsed().as_secs_f64()
    })
}

fn main() {
    let arguments: Vec<String> = std::env::args().collect();
    let once = || run(&arguments[1], arguments[2].parse().ok(), arguments[3].parse().unwrap());
    once();
    println!("{}", once());
}
