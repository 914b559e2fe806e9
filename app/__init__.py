"""synbench"""
