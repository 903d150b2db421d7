//! Disjoint sets.

/// Union-find in which the lowest member stands for each set.
pub(crate) struct Sets(Vec<u32>);

impl Sets {
    pub fn new(count: usize) -> Self {
        Self((0..count as u32).collect())
    }

    #[inline]
    pub fn find(&mut self, mut member: usize) -> usize {
        while self.0[member] as usize != member {
            self.0[member] = self.0[self.0[member] as usize];
            member = self.0[member] as usize;
        }
        member
    }

    /// Puts the members in one set. False if they were already.
    pub fn join(&mut self, members: impl IntoIterator<Item = usize>) -> bool {
        let mut members = members.into_iter();
        let Some(first) = members.next() else { return false };
        let (mut root, mut were_apart) = (self.find(first), false);
        for member in members {
            let other = self.find(member);
            were_apart |= other != root;
            self.0[root.max(other)] = root.min(other) as u32;
            root = root.min(other);
        }
        were_apart
    }

    /// Numbers the sets from 0, in the order of their lowest members.
    pub fn into_partition(mut self) -> Partition {
        let mut partition = Partition { count: 0, labels: vec![0; self.0.len()] };
        for member in 0..self.0.len() {
            let root = self.find(member);
            partition.labels[member] =
                if root == member { partition.count as u32 } else { partition.labels[root] };
            partition.count += usize::from(root == member);
        }
        partition
    }
}

/// The set that each member is in.
#[derive(Clone, Debug)]
pub(crate) struct Partition {
    pub count: usize,
    labels: Vec<u32>,
}

impl Partition {
    #[inline]
    pub fn of(&self, member: usize) -> usize {
        self.labels[member] as usize
    }
}
