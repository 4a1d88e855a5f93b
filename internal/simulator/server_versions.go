package simulator

import (
	"fmt"
	"maps"
	"slices"
	"strconv"
	"strings"
)

// missingSecurityFields lists the fields of a code security configuration that this GitHub Enterprise Server lacks.
func (s *Sim) missingSecurityFields() []string {
	var minor int
	if _, err := fmt.Sscanf(s.opts.Version, "3.%d", &minor); err != nil || minor > 19 {
		return nil
	}
	return []string{
		"dependency_graph_autosubmit_action", "dependency_graph_autosubmit_action_options", "secret_scanning_generic_secrets",
	}
}

// shownConfiguration leaves out of a configuration the fields that the server lacks.
func (s *Sim) shownConfiguration(c *securityConfiguration) object {
	shown := c.json()
	maps.DeleteFunc(shown, func(name string, _ any) bool { return slices.Contains(s.missingSecurityFields(), name) })
	return shown
}

// refuseFields answers a request that has any of the fields, as an endpoint whose schema lacks them does.
func (s *Sim) refuseFields(request object, fields []string) *reply {
	unknown := mapped(filtered(fields, func(name string) bool { return has(request, name) }), strconv.Quote)
	switch {
	case len(unknown) == 0:
		return nil
	case s.opts.Quirks.UnknownFieldsUnnamed:
		return new(invalid("The request is not valid"))
	case len(unknown) == 1:
		return new(unlisted(malformed(fmt.Errorf("%s is not a permitted key", unknown[0]))))
	}
	return new(unlisted(malformed(fmt.Errorf("%s are not permitted keys", strings.Join(unknown, ", ")))))
}

// RemoveRecommendedConfiguration leaves the org without GitHub's own code security configuration.
func (o *Org) RemoveRecommendedConfiguration() {
	defer o.sim.writing()()
	state := stateOf[codeSecurity](o)
	state.configurations = filtered(state.configurations, func(c *securityConfiguration) bool { return c.id != recommendedID })
}
