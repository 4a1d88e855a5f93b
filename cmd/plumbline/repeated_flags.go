package main

import (
	"fmt"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/plumbline-app/plumbline/appconfig"
)

// refuseRepeats makes a second value an error for each flag that takes one, in a command and all those below it.
// Left to pflag, `--repo a --repo b` would drop a without a word.
func refuseRepeats(root *cobra.Command) {
	var settings pflag.FlagSet
	appconfig.AddFlags(&settings)
	root.Flags().VisitAll(func(flag *pflag.Flag) {
		_, isList := flag.Value.(pflag.SliceValue)
		// People override a script's settings and format by adding their own. Two policies may be meant to add up.
		overrides := flag.Name == "format" || flag.Name != "policy" && settings.Lookup(flag.Name) != nil
		if !isList && !overrides && flag.Value.Type() != "bool" {
			flag.Value = &singleValue{Value: flag.Value}
		}
	})
	for _, command := range root.Commands() {
		refuseRepeats(command)
	}
}

// singleValue is a flag's value that cannot be replaced by another.
type singleValue struct {
	pflag.Value
	given *string
}

func (s *singleValue) Set(text string) error {
	if s.given != nil && *s.given != text {
		return fmt.Errorf("it takes one value here, and already has %q", *s.given)
	}
	s.given = &text
	return s.Value.Set(text)
}
