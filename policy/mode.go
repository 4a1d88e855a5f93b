package policy

import "slices"

// Mode says how far Plumbline may go with a control.
type Mode string

// The modes, from least to most.
const (
	Off     Mode = "off"     // neither reads nor writes
	Report  Mode = "report"  // reads, and never writes
	Manual  Mode = "manual"  // writes on apply
	Enforce Mode = "enforce" // also writes by itself
)

// Writes reports whether the mode ever allows a write.
func (m Mode) Writes() bool { return m == Manual || m == Enforce }

// AtMost returns the lower of m and ceiling.
func (m Mode) AtMost(ceiling Mode) Mode {
	order := []Mode{Off, Report, Manual, Enforce}
	if slices.Index(order, ceiling) < slices.Index(order, m) {
		return ceiling
	}
	return m
}
