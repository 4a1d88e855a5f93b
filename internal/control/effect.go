package control

// Effect tells which repositories one change bears on. A function is nil if it would pick none, so that the
// repositories are listed only when there is something to count.
type Effect struct {
	// Reaches picks every repository that the change makes a difference to.
	Reaches func(Repo) bool
	// Gains picks those that come under the control, and Loses those that cease to be under it.
	Gains, Loses func(Repo) bool
	// Blocks picks those where the change would newly stop every push and merge to the default branch.
	Blocks func(Repo) bool
}

// EveryRepo picks every repository.
func EveryRepo(Repo) bool { return true }
