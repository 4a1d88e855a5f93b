package prose

import "fmt"

// Refusal is a sentence that tells someone why what they asked for is not done.
type Refusal string

func (r Refusal) Error() string { return string(r) }

// Refuse formats a [Refusal].
func Refuse(format string, args ...any) error { return Refusal(fmt.Sprintf(format, args...)) }
