package policy

import (
	"errors"
	"fmt"
	"slices"
	"strings"
)

// Problem is one fault in a policy. Line and Column count from 1; a fault of the whole file is at 1:1.
type Problem struct {
	File    string `json:"file"`
	Line    int    `json:"line"`
	Column  int    `json:"column"`
	Message string `json:"message"`
	// Warning is true when the policy is usable all the same.
	Warning bool `json:"warning"`
	// Quote is the line that an error is in. It is empty if that is long, or may hold a secret.
	Quote string `json:"-"`
}

// String returns "file:line:column: message". A warning's message starts with "warning: ".
func (p Problem) String() string {
	label := ""
	if p.Warning {
		label = "warning: "
	}
	return fmt.Sprintf("%s:%d:%d: %s%s", p.File, p.Line, p.Column, label, p.Message)
}

// Problems lists faults in the order of their files and lines.
type Problems []Problem

// Err returns an error with one line for each problem that is not a warning, or nil if there is none.
func (ps Problems) Err() error {
	var lines []string
	for _, p := range ps {
		if !p.Warning {
			lines = append(lines, p.String())
		}
	}
	if lines == nil {
		return nil
	}
	return errors.New(strings.Join(lines, "\n"))
}

// Warnings returns the problems that are warnings.
func (ps Problems) Warnings() Problems {
	return slices.DeleteFunc(slices.Clone(ps), func(p Problem) bool { return !p.Warning })
}
