package store

// Match says how a place compares with a control's candidate, as far as GitHub shows the place.
type Match string

// The ways in which it can.
const (
	Equal        Match = "equal"
	Differs      Match = "differs"
	NotSelected  Match = "not_selected"
	MatchUnknown Match = "unknown"
)
