// Package kinds lists every kind of control.
package kinds

import "github.com/plumbline-app/plumbline/internal/control"

// All returns the kinds in the order in which they are applied to an org.
func All() []control.Driver {
	return []control.Driver{}
}
