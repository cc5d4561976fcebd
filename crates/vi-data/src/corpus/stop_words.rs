//! English words that say nothing about a topic.

use std::collections::HashSet;
use std::sync::LazyLock;

/// Articles, pronouns, prepositions, conjunctions and auxiliaries.
const WORDS: &str = "\
    about above after again against all also although am among an and another any are aren't as \
    at be because been before being below between both but by can can't cannot could couldn't \
    did didn't do does doesn't doing don't down during each either else ever every few for from \
    further had hadn't has hasn't have haven't having he he'd he'll he's her here hers herself \
    him himself his how however i'd i'll i'm i've if in into is isn't it it's its itself just \
    let's many may me might more most much must my myself neither no nor not now of off on once \
    only onto or other others ought our ours ourselves out over own same shall she she'd she'll \
    she's should shouldn't since so some such than that that's the their theirs them themselves \
    then there there's these they they'd they'll they're they've this those though through thus \
    to too toward towards under until up upon us very was wasn't we we'd we'll we're we've were \
    weren't what what's when where whether which while who who's whom whose why will with within \
    without won't would wouldn't yet you you'd you'll you're you've your yours yourself \
    yourselves";

/// Whether a word in lower case is listed, or is a single letter of the English alphabet.
pub fn contains(word: &str) -> bool {
    static SET: LazyLock<HashSet<&str>> = LazyLock::new(|| WORDS.split(' ').collect());
    word.len() == 1 || SET.contains(word)
}
