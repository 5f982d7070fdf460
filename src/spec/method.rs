use serde::{Deserialize, Serialize};

/// A way to train a network.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
#[cfg_attr(feature = "cli", derive(clap::ValueEnum))]
#[non_exhaustive]
pub enum Method {
    /// Steps on the support inside l1 balls, with Frank-Wolfe oracle rounds
    #[default]
    Blended,
    /// Stochastic Frank-Wolfe, as in the paper
    Sfw,
    /// Stochastic Frank-Wolfe with in-face steps, as in the paper
    SfwIf,
    /// Dense gradient descent
    Sgd,
    /// Dense Adam
    Adam,
    /// Gradual magnitude pruning
    Gmp,
    /// RigL: drops edges by weight and grows them by gradient
    Rigl,
}

impl Method {
    /// Whether it trains to a chosen sparsity.
    pub(crate) fn is_sparse(self) -> bool {
        matches!(self, Self::Blended | Self::Gmp | Self::Rigl)
    }

    /// Whether it keeps the constrained layers in their sets.
    pub(crate) fn has_sets(self) -> bool {
        matches!(self, Self::Blended | Self::Sfw | Self::SfwIf)
    }

    pub(super) fn takes(self, key: &str) -> bool {
        let frank_wolfe = matches!(self, Self::Sfw | Self::SfwIf);
        match key {
            "learning_rate" => !frank_wolfe,
            "weight_decay" => !self.has_sets(),
            "radius" | "blocks" => self.has_sets(),
            "sparsity" | "oracle_interval" | "oracle_share" => self.is_sparse(),
            "turnover" => matches!(self, Self::Blended | Self::Rigl),
            "rate_ratio" | "offers" | "start_sparsity" => self == Self::Blended,
            "lipschitz" | "step" | "joint" | "norm" | "start_edges" | "start_norm" | "random_iterate" => frank_wolfe,
            "in_face" => self == Self::SfwIf,
            _ => true,
        }
    }
}

impl std::fmt::Display for Method {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        self.serialize(f)
    }
}
