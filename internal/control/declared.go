package control

import "github.com/plumbline-app/plumbline/policy"

// Access returns the level of a permission that a control needs: level in a mode that writes, and otherwise read.
func Access(mode policy.Mode, level string) string {
	if mode.Writes() {
		return level
	}
	return "read"
}

// Selecting adds to needs what it takes to tell which repositories a selector picks.
func Selecting(selector *policy.Selector, needs map[string]string) map[string]string {
	needs["metadata"] = "read"
	if selector != nil && len(selector.Properties)+len(selector.ExcludeProperties) > 0 {
		needs["organization_custom_properties"] = "read"
	}
	return needs
}

// YieldsTo reports whether this control must leave alone what another one wants otherwise. Two that write both
// yield, so they never fight; one that only reports stops no other.
func (s Setting) YieldsTo(id string, mode policy.Mode) bool {
	return id != s.ID && mode != policy.Off && (mode.Writes() || !s.Mode.Writes())
}
