//! Durable joins, what they do to reads, and restarts.

use std::{
    net::SocketAddr,
    time::{Duration, Instant},
};

use anyhow::{Context, Result, ensure};
use nearpeer_tests::{Server, population, postgres::Cluster};
use sqlx::{Connection, Executor, Row, SqliteConnection};
use tokio_stream::StreamExt;

use super::{Args, alternate, generator::Load, reads, workload::Workload};

const JOINERS: usize = 512;
/// The joins begin this much before the reads, and end this much after them.
const SETTLING: Duration = Duration::from_millis(100);

/// Joins by new addresses. `seed` must differ from load to load.
fn joins(workload: &Workload, to: SocketAddr, seed: u64) -> Load {
    let request = |ip| {
        let head = format!(
            "POST /v1/networks/gnutella/join HTTP/1.1\r\nHost: gwc.example.org\r\nX-Forwarded-For: {ip}\r\n"
        );
        (head + "Content-Length: 13\r\n\r\n{\"port\":6346}").into_bytes()
    };
    let requests = workload.addresses(100 + seed).take(200_000).map(request).collect();
    Load {
        to,
        requests,
        sources: Vec::new(),
        connections: JOINERS,
        keep_alive: true,
        rate: None,
        expect: ("\"stored\":true", 1),
    }
}

fn rate(load: Load, time: Duration) -> Result<f64> {
    let began = Instant::now();
    Ok(load.run(time)?.latencies.len() as f64 / began.elapsed().as_secs_f64())
}

fn on_database<T>(
    server: &Server,
    work: impl AsyncFnOnce(&mut SqliteConnection) -> Result<T>,
) -> Result<T> {
    tokio::runtime::Builder::new_current_thread().enable_all().build()?.block_on(async {
        let options =
            server.database().parse::<sqlx::sqlite::SqliteConnectOptions>()?.row_buffer_size(4096);
        let mut connection = SqliteConnection::connect_with(&options).await?;
        let outcome = work(&mut connection).await;
        connection.close().await?;
        outcome
    })
}

/// Bare upserts into the server's own table, each synced by itself.
fn single_commits(server: &Server, seed: u64, time: Duration) -> Result<f64> {
    on_database(server, async |database| {
        database.execute("PRAGMA synchronous = FULL; PRAGMA wal_autocheckpoint = 8192").await?;
        let (began, mut commits) = (Instant::now(), 0.0);
        for ip in population::addresses(200 + seed).take_while(|_| began.elapsed() < time) {
            let upsert = sqlx::query(
                "INSERT OR REPLACE INTO peers VALUES ('gnutella', $1, 1, 5000, unixepoch(), NULL)",
            );
            upsert.bind(&ip.octets()[..]).execute(&mut *database).await?;
            commits += 1.0;
        }
        Ok(commits / began.elapsed().as_secs_f64())
    })
}

fn reads(server: &Server, workload: &Workload) -> Load {
    reads::load(workload, server.addr(), reads::GWC, false, ("H|", 20))
}

fn p99_ms(load: Load, time: Duration) -> Result<f64> {
    let mut latencies = load.run(time)?.latencies;
    latencies.sort();
    Ok(latencies[latencies.len() * 99 / 100].as_secs_f64() * 1e3)
}

pub fn measure(server: &Server, workload: &Workload, args: &Args) -> Result<()> {
    let (time, mut seeds) = (args.round(), 0..);
    alternate("Durable joins a second / one commit each", args, || {
        let seed = seeds.next().unwrap_or_default();
        Ok((rate(joins(workload, server.addr(), seed), time)?, single_commits(server, seed, time)?))
    })?;
    let mut join_rates = Vec::new();
    alternate("Read p99 ms during joins, expiry and audits / alone", args, || {
        let (joins, reads) = (
            joins(workload, server.addr(), seeds.next().unwrap_or_default()),
            reads(server, workload),
        );
        let busy = std::thread::scope(|scope| {
            let joining = scope.spawn(|| rate(joins, time + 2 * SETTLING));
            std::thread::sleep(SETTLING);
            scope.spawn(|| {
                for _ in 0..10 {
                    server.count("gnutella");
                    std::thread::sleep(time / 10);
                }
            });
            let p99 = p99_ms(reads, time);
            join_rates.push(joining.join().expect("the joins ran")?);
            p99
        });
        Ok((busy?, p99_ms(self::reads(server, workload), time)?))
    })?;
    join_rates.sort_by(f64::total_cmp);
    println!(
        "| Joins a second beside those reads | {:.0} | | | |",
        join_rates[join_rates.len() / 2]
    );
    Ok(())
}

pub fn restarts(server: &mut Server, args: &Args) -> Result<()> {
    alternate("Restart until ready, ms / reading the rows", args, || {
        server.terminate();
        let began = Instant::now();
        let bytes = on_database(server, async |database| {
            let (mut rows, mut bytes) = (sqlx::query("SELECT * FROM peers").fetch(database), 0);
            while let Some(row) = rows.try_next().await? {
                bytes += row.try_get::<&[u8], _>("ip")?.len();
            }
            Ok(bytes)
        })?;
        ensure!(bytes > 3 * args.peers, "the rows are not there");
        let (reading, began) = (began.elapsed(), Instant::now());
        server.restart();
        Ok((began.elapsed().as_secs_f64() * 1e3, reading.as_secs_f64() * 1e3))
    })
}

pub fn against_smaller(
    engine: &str,
    [large, small]: [&Server; 2],
    workload: &Workload,
    args: &Args,
) -> Result<()> {
    let mut seeds = 1000..;
    alternate(
        &format!("Durable joins a second on {engine} / with a tenth of the peers"),
        args,
        || {
            let seed = seeds.next().unwrap_or_default();
            let on = |server: &Server| rate(joins(workload, server.addr(), seed), args.round());
            Ok((on(large)?, on(small)?))
        },
    )
}

/// The replicas have an empty database, and the same number of joiners however many they are.
pub fn on_postgres(workload: &Workload, args: &Args) -> Result<()> {
    let (cluster, mut seeds) = (Cluster::start().context("PostgreSQL is not installed")?, 0..);
    let mut total = |replicas: usize| -> Result<f64> {
        let database = format!("--database={}", cluster.new_database());
        let servers = (0..replicas)
            .map(|_| Server::try_behind_proxy(&[&database, "--workers=1"]))
            .collect::<Result<Vec<_>>>()?;
        let load = |(server, seed): (&Server, u64)| Load {
            connections: JOINERS / replicas,
            ..joins(workload, server.addr(), seed)
        };
        let loads: Vec<_> = servers.iter().zip(&mut seeds).map(load).collect();
        std::thread::scope(|scope| {
            let running: Vec<_> =
                loads.into_iter().map(|load| scope.spawn(|| rate(load, args.round()))).collect();
            running.into_iter().map(|load| load.join().expect("the joins ran")).sum()
        })
    };
    alternate("Joins a second on PostgreSQL, three replicas / one", args, || {
        Ok((total(3)?, total(1)?))
    })?;
    let holding =
        |peers| workload.server(peers, &[&format!("--database={}", cluster.new_database())]);
    let (small, large) = (holding(args.peers / 10)?, holding(args.peers)?);
    against_smaller("PostgreSQL", [&large, &small], workload, args)
}
