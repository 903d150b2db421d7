//! Which variables hang together.

/// Disjoint sets, each known by its lowest member.
pub(super) struct Parts(Vec<usize>);

impl Parts {
    pub fn new(count: usize) -> Self {
        Self((0..count).collect())
    }

    pub fn lowest(&mut self, mut member: usize) -> usize {
        while self.0[member] != member {
            self.0[member] = self.0[self.0[member]];
            member = self.0[member];
        }
        member
    }

    /// Whether they were apart.
    pub fn join(&mut self, members: [usize; 2]) -> bool {
        let [one, other] = members.map(|member| self.lowest(member));
        self.0[one.max(other)] = one.min(other);
        one != other
    }
}
