package handlers

import (
	"cmp"
	"fmt"
	"strings"
	"unicode"
)

const (
	// longestName is in bytes. GitHub's longest, that of a repository, has 100.
	longestName = 255
	// largestText is twice the most that a comment can be: 65,536 characters of four bytes.
	largestText = 512 << 10
)

// checkNames covers each text of an event that may be stored or looked up.
func (e *event) checkNames() error {
	return cmp.Or(
		checkName("action", e.Action),
		checkName("sender.login", e.Sender.Login),
		checkName("organization.login", e.Organization.Login),
		checkName("repository.name", e.Repository.Name),
		checkName("repository.owner.login", e.Repository.Owner.Login),
		checkName("after", e.After),
		checkName("check_suite.head_sha", e.CheckSuite.Commit),
	)
}

// checkName refuses what GitHub never gives as a name or an id. PostgreSQL cannot even store a NUL.
func checkName(field, value string) error {
	switch {
	case len(value) > longestName:
		return fmt.Errorf("%s is over %d bytes long", field, longestName)
	case strings.ContainsFunc(value, unicode.IsControl):
		return fmt.Errorf("%s has a control character", field)
	}
	return nil
}
