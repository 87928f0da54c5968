use nearpeer_wire::gnutella::{Body, Message};

use super::*;
use crate::{
    Action,
    tests::mesh::{config, item},
};

/// Links 1 and 2 lead into the own domain, link 3 out of it, and link 4 to a leaf.
struct FourLinks(Zone);

impl Routes for FourLinks {
    fn neighbours(&self) -> impl Iterator<Item = Neighbour> {
        (1..=4).map(|number| Neighbour {
            link: LinkId(number),
            role: if number == 4 { Role::Leaf } else { Role::Ultrapeer },
            is_nearpeer: true,
            rtt: Duration::ZERO,
        })
    }

    fn is_open(&self, _link: LinkId) -> bool {
        true
    }

    fn second_stage_takes(&self, link: LinkId) -> bool {
        link.0 <= 2
    }

    fn zone(&self) -> &Zone {
        &self.0
    }
}

/// The links that a two-stage query from link 1 leads to messages on, when it arrives twice.
fn sent_for(text: &str, hops: u8) -> Vec<u64> {
    let now = Instant::now();
    let mut context = Context::new(config("10.0.0.1", Role::Ultrapeer), 1);
    let routes = FourLinks(Zone::new(now, context.id, context.own_addr, &context.config));
    let mut search = Search::new(now);
    search.share(vec![item("song")]);
    let query = Arc::new(Query { text: text.into(), two_stage: true, relayed: None });
    let message = Message { guid: [1; 16], ttl: 9, hops, body: Body::Query(query.clone()) };
    for from in [LinkId(1), LinkId(2)] {
        search.handle_query(now, from, &message, &query, &routes, &mut context);
    }
    let links = context.out.into_iter().map(|action| match action {
        Action::Send(link, _) => link.0,
        other => panic!("{other:?}"),
    });
    links.collect()
}

#[test]
fn the_first_stage_floods_and_the_second_stays_in_the_domain() {
    assert_eq!(sent_for("tune", 2), [2, 3, 4]);
    assert_eq!(sent_for("tune", 3), [2, 4]);
}

#[test]
fn a_node_that_has_the_item_answers_and_does_not_pass_the_query_on() {
    assert_eq!(sent_for("song", 0), [1]);
}
