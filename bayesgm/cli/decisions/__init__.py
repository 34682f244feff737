"""The commands that answer a lab's routine questions."""
