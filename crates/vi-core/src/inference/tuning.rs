//! The tuning constants of inference. The thresholds of the checks are beside them, in `checks/`.
//!
//! Each says where it comes from. "Chosen" means chosen on the benchmark posteriors, and no more.

// Sizes. The limits bound time and memory, and were chosen.

/// The default number of draws, as in Stan's four chains, and the fewest that the checks use.
pub const DRAWS: usize = 4000;
/// However few draws are kept, summaries come from as many as fit in this many numbers.
pub const SUMMARY_NUMBERS: usize = 50_000;
/// The draws of its guide that a stopped fit shows: few, so that it returns at once.
pub const DRAWS_WHEN_STOPPED: usize = 200;
/// The most parameters for a full covariance over fixed draws, whose cost is cubic.
pub const MAX_DENSE: usize = 200;
/// The most for linear response, whose Hessian takes four ELBOs for each.
pub const MAX_LINEAR_RESPONSE: usize = 500;
/// The most, if rows have latents of their own, for which `Advi` starts from an L-BFGS fit and waits
/// for every gradient to vanish.
pub const MAX_WARM_START: usize = 1000;
/// The most for the Laplace approximation, whose dense Hessian is decomposed several times.
pub const MAX_LAPLACE: usize = 2000;
/// The most for which the memory of a fit is foreseen with all the draws that the checks make.
pub const MAX_CHECKED: usize = 5000;
/// The fewest for which a sparse structure is tried first, and the most for which the general fit is
/// tried if its chains fail.
pub const MIN_STRUCTURED: usize = 100;
pub const MAX_SECOND_TRY: usize = 1000;
/// The default limit on steps. `Advi` has ten times as many, and at least this many epochs.
pub const MAX_ITERATIONS: usize = 10_000;
pub const MIN_EPOCH_LIMIT: usize = 5000;

// L-BFGS.

/// The weak Wolfe conditions, with the constants of SciPy's `line_search`.
pub const WOLFE_GAIN: f64 = 1e-4;
pub const WOLFE_CURVATURE: f64 = 0.9;
/// Steps remembered, at most two for each dimension. Chosen.
pub const LBFGS_MEMORY: usize = 20;
/// Trials in a line search. Each at least halves the step, so these span twelve digits.
pub const MAX_TRIALS: usize = 40;
/// Expected gains, in nats, at which a search stops. A gain of g is left √(2g) sds from the top:
/// 0.004 at a mode, 0.014 for a Gaussian, and 0.14 at a peak that only starts a Gaussian's fit.
pub const MODE_TOLERANCE: f64 = 1e-5;
pub const ELBO_TOLERANCE: f64 = 1e-4;
pub const PEAK_TOLERANCE: f64 = 0.01;
/// The same for a Gaussian whose draws are reweighted, which then lose under 1% of their worth; and for a
/// mean-field one that only starts its fit.
pub const PROPOSAL_TOLERANCE: f64 = 2e-3;
pub const ROUGH_TOLERANCE: f64 = 0.02;
/// Steps on the ELBO before the coordinates are first renewed, and in all. Chosen.
pub const FIRST_ROUND: usize = 15;
pub const MAX_ELBO_STEPS: usize = 400;
/// A Gaussian's first sds, as a share of what is known, so that it stays at its start. Chosen.
pub const NARROW_START: f64 = 0.1;
/// The step of a finite difference of gradients, in sds. Its error is about its square.
pub const DIFFERENCE_STEP: f64 = 0.01;

// Stochastic ascent. All chosen, but for the last two.

/// Draws in a step, and the numbers that they may take before a large model gets fewer.
pub const GRADIENT_DRAWS: usize = 16;
pub const STEP_NUMBERS: f64 = 131_072.0;
/// The first sds of a mean-field guide that has no warm start.
pub const FIRST_SD: f64 = 0.01;
/// Steps before a stopping rule first looks.
pub const FIRST_WINDOW: usize = 100;
/// The fewest steps from which one parameter's trend is judged.
pub const MIN_WINDOW: usize = 25;
/// Draws, or batches, through which two guides or their ELBOs are compared.
pub const SURVEY_DRAWS: usize = 100;
/// Steps averaged into one entry of the trace, and so between reads from a device.
pub const TRACE_STRIDE: usize = 50;
/// Steps in a row that are not finite, after which an ascent gives up.
pub const MAX_FAILURES: usize = 100;
/// Each stage is this much longer than the last, and its steps shorter by the root of it.
pub const STAGE_GROWTH: f64 = 1.5;
/// The most by which steps are sped up at once: at a cold start, and for a mean in each window.
pub const MAX_SPEED_UP: f64 = 3.0;
/// A mean speeds up after a window whose gradient averaged to more than this many standard errors.
pub const TREND_THRESHOLD: f64 = 2.5;
/// What the steps of an ascent from an earlier fit are multiplied by.
pub const WARM_STEPS: f64 = 0.5;
/// Its square, summed over a window, is finite in f32.
pub const MAX_GRADIENT: f64 = 1e15;
/// With fewer of the device's floats in an sd, steps of 0.03 sds are rounded away.
pub const FLOATS_PER_SD: f64 = 32.0;

// The search for modes. All chosen.

/// How far the first starts lie from the model's own, on the unconstrained scale.
pub const NEAR_RADII: [f64; 8] = [0.0, 1.0, 2.0, 2.0, 2.0, 2.0, 4.0, 8.0];
/// How far later starts lie from the first mode, in its sds. Each is tried in both directions.
pub const FAR_RADII: [f64; 8] = [3.0, 5.0, 8.0, 15.0, 30.0, 60.0, 150.0, 500.0];
/// Batched gradients in a search, and those after which its highest point is first polished.
pub const SEARCH_CALLS: usize = 150;
pub const EARLY_CALLS: usize = 40;
/// Times that a mode is whitened and climbed from again, and the gradients of each climb.
pub const POLISH_PASSES: usize = 8;
pub const POLISH_CALLS: usize = 30;
/// Further modes that are measured.
pub const MAX_OTHER_MODES: usize = 3;
/// A mode with e to the minus this of the best one's mass moves no sd unless 10⁵ sds away.
pub const NEGLIGIBLE_LOG_MASS: f64 = 25.0;
/// The most modes that are combined: four free signs, or the labels of three components and one sign.
pub const MAX_MODES: usize = 16;
/// Starts, from each of them, that are crosses with the others.
pub const CROSSES: usize = 16;
/// The most coordinates among which exchanged pairs are sought, at a cost of their square.
pub const MAX_EXCHANGED: usize = 1000;
/// Chains cross a valley of this many nats too seldom to weigh its two sides.
pub const IMPASSABLE_VALLEY: f64 = 3.0;
/// A search that is within this many sds of the guide in every coordinate has come back.
pub const RETURN_RADIUS: f64 = 2.0;
/// No coordinate of a start lies beyond this fall in log density. One exponential wall among
/// hundreds of coordinates would otherwise take up a whole search.
pub const MAX_FALL: f64 = 1e6;
/// A valley is looked for at this many points, and is at least this deep.
pub const VALLEY_POINTS: usize = 7;
pub const VALLEY_DEPTH: f64 = 1.0;
/// A ray has this many points, from this distance in sds, in this ratio: out to about 3,000 sds.
pub const RAY_POINTS: usize = 27;
pub const RAY_START: f64 = 0.5;
pub const RAY_RATIO: f64 = 1.4;
/// A fall in log density of over 3 ln 10¹², after which nothing within 10¹² sds can matter.
pub const NEGLIGIBLE_FALL: f64 = 90.0;
/// The most coordinates that get rays, which then cost about as much as the chains do.
pub const MAX_RAYS: usize = 1000;
/// Passes in which the others are screened, and the largest site that is taken to govern them.
pub const SCREEN_PASSES: usize = 64;
pub const SMALL_SITE: usize = 16;
/// Rises along the rays from which searches start.
pub const MAX_RISES: usize = 8;
/// Probes, and steps of each, in a Lanczos estimate of a log determinant.
pub const LANCZOS_PROBES: usize = 8;
pub const LANCZOS_STEPS: usize = 24;
/// The least curvature that those steps resolve: 30 times as wide as the guide.
pub const LANCZOS_FLOOR: f64 = 1e-3;
/// A mean-field ELBO this far below the log mass is in the wrong place, and chains of this length
/// look for the right one.
pub const LARGE_SHORTFALL: f64 = 10.0;
pub const SETTLING_TRANSITIONS: usize = 100;

// Importance sampling.

/// The effective size at which a normal's mean is known to 0.03 sds, and its interval's width to 3%.
pub const MIN_EFFECTIVE: f64 = 1000.0;
/// The Monte Carlo error aimed for in the width of every 95% interval: twice a normal's there.
pub const WIDTH_ERROR: f64 = 0.06;
/// Below this effective size, resampling gives a worse picture than unweighted draws. Chosen.
pub const MIN_TO_RESAMPLE: f64 = 50.0;
/// The degrees of freedom of the Student-t in every proposal. Chosen.
pub const DEFENSIVE_DF: f64 = 4.0;
/// Batches drawn, at most, to reach the effective size that is wanted. Chosen.
pub const MAX_BATCHES: usize = 4;
/// Weights that are worth less than this share of their draws get a warped proposal, which is tried
/// on this many draws. Chosen.
pub const EVEN_EFFICIENCY: f64 = 0.7;
pub const TRIAL_DRAWS: usize = 2000;
/// A trial that is worth this share passes, as does one that keeps half of the Gaussian's. Chosen.
pub const FAIR_EFFICIENCY: f64 = 0.175;
/// Weights must be worth 1,000 of at most 16,000 draws. At half that share among this many, they
/// will not be.
pub const HOPELESS_EFFICIENCY: f64 = 0.5 * MIN_EFFECTIVE / (MAX_BATCHES * DRAWS) as f64;
pub const FEW_DRAWS: usize = 512;

// Hamiltonian chains. All chosen, but for the first.

/// The error in the energy that counts as a divergence, as in Stan.
pub const DIVERGENT_ENERGY: f64 = 1000.0;
pub const TARGET_ACCEPTANCE: f64 = 0.88;
pub const MAX_LEAPFROGS: usize = 128;
/// Each chain's step is the common one times a fresh factor in this range. That varies the paths'
/// lengths, and lets a chain through a narrow place now and then.
pub const STEP_JITTER: (f64, f64) = (0.3, 1.3);
pub const CHAINS: usize = 16;
/// Transitions in which the step size follows a new mass matrix. The warm-up has one such window,
/// and then some twice as long: up to this many in all, while the widest direction grows by this factor.
pub const ADAPTATION: usize = 30;
pub const MAX_WINDOWS: usize = 6;
pub const STILL_WIDENING: f64 = 1.3;
/// This many divergences in a round's first 960 transitions are four times what may be. The round
/// then begins again with a shorter step, at most this often.
pub const PLAIN_DIVERGENCES: usize = 4;
pub const MAX_FALSE_STARTS: usize = 2;
/// What the step is then multiplied by.
pub const CAUTION: f64 = 0.7;
/// Chains are at a hard limit if this share of a window's paths leave the density, although the step
/// has shrunk until a path has this many.
pub const WALLED: f64 = 0.1;
pub const WALLED_STEPS: usize = 32;
/// Chains that take more transitions than this for each independent draw need longer paths.
pub const SLOW_AUTOCORRELATION: f64 = 10.0;
/// A low-rank metric comes from at most this many states. It looks at three sets of this many
/// directions, and keeps those whose variance is off by this factor.
pub const METRIC_DRAWS: usize = 1000;
pub const METRIC_RANK: usize = 32;
pub const METRIC_CUT: f64 = 3.0;
/// Added to its variances, so that a direction in which nothing has moved is left as it is.
pub const METRIC_RIDGE: f64 = 1e-5;
/// The same for what is left of a coordinate's variance beside those directions.
pub const RESIDUAL_RIDGE: f64 = 0.01;
/// No round starts that would pass this many batched gradients, or hold this many numbers (512 MB).
pub const MAX_CHAIN_CALLS: usize = 60_000;
pub const MAX_CHAIN_NUMBERS: usize = 1 << 26;
