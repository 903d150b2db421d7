//! A priority queue for small whole scores, in which a member can be taken out at no cost.

use super::NONE;

/// Members below a fixed count. Of those with the lowest score, the newest comes first.
pub(super) struct Queue {
    /// Doubly linked rings, as `[before, after]`: first the members, then a head for each score.
    links: Vec<[u32; 2]>,
    count: usize,
    /// No head before this one has a member.
    lowest: usize,
}

impl Queue {
    pub fn new(count: usize) -> Self {
        Self { links: vec![[NONE; 2]; count], count, lowest: count }
    }

    #[inline(always)]
    pub fn insert(&mut self, member: u32, score: usize) {
        let head = self.count + score;
        while self.links.len() <= head {
            self.links.push([self.links.len() as u32; 2]);
        }
        let after = std::mem::replace(&mut self.links[head][1], member);
        (self.links[member as usize], self.links[after as usize][0]) = ([head as u32, after], member);
        self.lowest = self.lowest.min(head);
    }

    /// It must be in the queue.
    #[inline(always)]
    pub fn remove(&mut self, member: u32) {
        let [before, after] = self.links[member as usize];
        (self.links[before as usize][1], self.links[after as usize][0]) = (after, before);
    }

    pub fn pop(&mut self) -> Option<u32> {
        while self.links.get(self.lowest)?[1] as usize == self.lowest {
            self.lowest += 1;
        }
        let member = self.links[self.lowest][1];
        self.remove(member);
        Some(member)
    }
}
